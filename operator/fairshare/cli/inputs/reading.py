"""What a dump and a live cluster have in common: the kinds that are read, and the way from them to shares."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from typing import Any

from fairshare import names
from fairshare.cli.inputs.controllers import Controllers
from fairshare.cluster.cel.selectors import has_cel
from fairshare.cluster.dra.listing import Listing
from fairshare.cluster.dra.resolver import Watched
from fairshare.cluster.dra.resource_records import DeviceClass
from fairshare.cluster.matching.node_filters import why_not
from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.objects.core_v1 import PodObject
from fairshare.cluster.records import Namespace, Pod
from fairshare.cluster.snapshot import Complaint
from fairshare.cluster.state import ClusterState, Record
from fairshare.cluster.teams.membership import opted_in
from fairshare.errors import FairshareError
from fairshare.kube import sources
from fairshare.kube.release.installation import Installation, OperatorPod, in_charge
from fairshare.kube.sources import Source
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.history import History
from fairshare.scheduling.rules import ReclaimRules, Rules
from fairshare.scheduling.scheduler import Scheduler
from fairshare.scheduling.stored_reservations import read_reservations
from fairshare.shares.plan import Plan, assigning, make_plan

# The kinds that commands read, by name. Where several API groups have a kind of one name, the key is `Kind.group`.
_NAMESAKES = Counter(source.kind for source in sources.ALL)
KINDS = {
    source.kind if _NAMESAKES[source.kind] == 1 else f"{source.kind}.{source.group}": source
    for source in sources.ALL
    if source is not sources.LIMIT_RANGES
}
_CLAIM_KINDS = "deviceclasses,resourceslices,resourceclaims,resourceclaimtemplates"


@dataclass
class Reading:
    records: list[Record] = field(default_factory=list)  # in the order of KINDS
    warnings: list[str] = field(default_factory=list)
    operators: list[OperatorPod] = field(default_factory=list)
    scheduler_said: dict[str, str] = field(default_factory=dict)  # kube-scheduler's message, by a waiting pod's uid
    # why a dump's pod could not be read in full, by namespace and name
    damaged_pods: dict[tuple[str, str], str] = field(default_factory=dict)
    past: dict[Owner, float] = field(default_factory=dict)  # as the operator has stored it; a dump has none
    complaints: dict[tuple[str, str], Complaint] = field(default_factory=dict)  # about claims
    reservations: str = ""  # as the operator's Lease has them
    controllers: Controllers = field(default_factory=dict)  # for `explain`; no share depends on these

    def take(self, watched: Sequence[Watched]) -> None:
        """Turns all the objects that were read into records, and warns of devices that cannot be counted."""
        if not has_cel() and any(isinstance(each, DeviceClass) for each in watched):
            self.warnings.append(
                "device selectors cannot be evaluated without the package cel-expr-python, so devices that pods claim "
                "are not shared; run `pip install cel-expr-python`, or use fairshare's image"
            )
        listing = Listing(watched)
        self.records, self.complaints = listing.records, listing.complaints
        if lacking := listing.lacking:
            pod, more = lacking[0][0], f" (like {len(lacking) - 1} more)" if lacking[1:] else ""
            self.warnings.append(
                f"pod {pod.namespace}/{pod.name}{more} names the resource claim or template {lacking[0][1][0]}, which "
                f"was not found, so its devices are not counted; a dump needs {_CLAIM_KINDS}"
            )

    def read(self, source: Source, obj: Any) -> Watched | None:
        record = source.reader(obj)
        if isinstance(record, Pod) and not record.node and (message := scheduler_message(obj)):
            self.scheduler_said[record.uid] = message
        return record

    @cached_property
    def installation(self) -> Installation | None:
        return self._operator.installation() if self._operator else None

    @cached_property
    def rules(self) -> Rules:
        """The installed operator's rules, limited to those that affect a single cycle."""
        installed = self.installation
        return Rules(installed.hold, ReclaimRules() if installed.reclaim else None) if installed else Rules()

    @cached_property
    def _operator(self) -> OperatorPod | None:
        # Anyone can put our labels on a pod, but the operator never runs in a namespace that it manages.
        managed = opted_in(self.records)
        # A Team's selector may match the operator's own namespace, which is still not managed. So if no pod is left,
        # try again without counting selectors.
        pods = [pod for pod in self.operators if pod.metadata.namespace not in managed] or [
            pod for pod in self.operators if pod.metadata.namespace not in opted_in(self.records, by_selector=False)
        ]
        pod = in_charge(pods)
        if pod and len({each.metadata.namespace for each in pods}) > 1:
            self.warnings.append(f"several namespaces run an operator; using the settings in {pod.metadata.namespace}")
        return pod

    def decide(self, now: float) -> Decision:
        """The cycle that the operator would run if it took over now."""
        state, plan = self.solve()
        history = History(held=read_reservations(self.reservations, state))
        return Scheduler(state, plan, History(), self.rules).dry_run(history, now)

    def solve(
        self, weights: Mapping[str, float] | None = None, alpha: float | None = None
    ) -> tuple[ClusterState, Plan]:
        """Computes shares as the installed operator would, except that the given weights and α override its own."""
        installed = self.installation
        if installed:
            state = ClusterState(
                weights=weights,
                excluded=installed.excluded,
                scheduler=installed.scheduler,
                quota_mode=installed.enforcement == "quota",
            )
        else:
            state = ClusterState(weights=weights)
        for record in self.records:
            state.put(record)
        state.complaints |= self.complaints
        state.gangs.pass_time(time.time())
        state.set_past(self.past)
        plan = make_plan(state.snapshot(), alpha=alpha or self.alpha)
        if not plan.certified:
            raise FairshareError(
                f"the solver did not reach equilibrium (gap {plan.solution.gap:.1e}), so the operator would keep its "
                "last shares; try an alpha closer to 1"
            )
        for _ in assigning(plan, state):
            pass
        return state, plan

    def doubts_about(self, weights: Mapping[str, float]) -> Iterator[str]:
        """Warnings about `--weight`."""
        known = {record.name for record in self.records if isinstance(record, Namespace)}
        known |= {name for record in self.records if (name := getattr(record, "namespace", ""))}
        for name in sorted(weights):
            if name in self.excluded:
                yield f"--weight names the namespace {name}, which the operator never manages"
            elif name not in known:
                close = get_close_matches(name, known, n=1)
                mend = f"; did you mean {close[0]}?" if close else ""
                yield f"--weight names the namespace {name}, which was not found{mend}"

    @property
    def excluded(self) -> frozenset[str]:
        return names.SYSTEM_NAMESPACES.union(self.installation.excluded if self.installation else ())

    @property
    def enforcement(self) -> str | None:
        return self.installation.enforcement if self.installation else None

    @property
    def alpha(self) -> float:
        return self.installation.alpha if self.installation else 1.0


def scheduler_message(pod: PodObject) -> str:
    """Why the scheduler last failed, without its remarks on preemption."""
    for condition in (pod.status.conditions if pod.status else None) or ():
        if condition.type == "PodScheduled" and not condition.holds:
            return (condition.message or "").partition(" preemption:")[0].partition(" no new claims")[0].strip(" ,")
    return ""


def gaps_in(state: ClusterState, namespace: str | None) -> Iterator[str]:
    if not state.nodes:
        yield "there are no nodes, so there is nothing to share"
    elif stray := [pod for pod in state.pods.values() if pod.node and pod.node not in state.nodes]:
        pods = "1 pod runs" if len(stray) == 1 else f"{len(stray)} pods run"
        yield f"{pods} on nodes that are not listed, such as {stray[0].node}; shares cover the listed nodes only"
    misplaced = [
        pod
        for name in sorted(state.weights)
        if namespace in (None, name)
        for pod in state.totals(name).pods.values()
        if pod.node in state.nodes and not (pod.per_node or state.is_shared(pod))
    ]
    if misplaced:
        pod, more = misplaced[0], f" (like {len(misplaced) - 1} more)" if misplaced[1:] else ""
        why = why_not(pod.shape.placement, state.nodes[str(pod.node)])
        yield f"pod {pod.namespace}/{pod.name}{more} runs outside any share, on a node that it could not get now: {why}"
