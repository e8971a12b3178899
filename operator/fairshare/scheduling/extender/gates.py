"""Which new pods wait behind our scheduling gate, and which gates are lifted.

An extender cannot reorder the scheduler's queue, so that queue is kept short: a pod for each READY reservation, and a
few more, which the scheduler needs when room comes free and an autoscaler always.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from itertools import zip_longest

from fairshare.cluster.bounds import Bound
from fairshare.cluster.devices import is_accelerator
from fairshare.cluster.pod_sets import PodSet, pod_set_key
from fairshare.cluster.records import Kind, Pod
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.entry import Entry
from fairshare.scheduling.history import History
from fairshare.scheduling.placement.nodes import slots
from fairshare.scheduling.placement.request import PodSetRequest
from fairshare.scheduling.queue import gang_place, node_kind
from fairshare.shares.limits import bounds_on, may_count, must_count

UNGATED = 4  # pods of a set, beyond its READY reservations
UNGATED_PER_KIND = 32  # of all a tenant's sets that need the same kind of node
MOST_UNGATED = 1000
MOST_UNGATED_SETS = 32  # of a tenant, before its new pods are gated whatever they are like
GROWTH_SECONDS = 600.0
_AT_ONCE = 64  # of one set
_GANG_KINDS_UNGATED = 8  # of one tenant


def needs_webhook(namespace: str, state: ClusterState) -> bool:
    """Whether an ordinary new pod of a managed namespace may soon need a gate, or a larger quota."""
    totals = state.totals(namespace)
    quota, pod_sets = totals.our_quota, totals.pod_sets
    return (
        any(bound.side == "maximum" for bound in state.membership.of(namespace).bounds)
        or namespace in state.gangs.by_namespace
        or len(pod_sets) >= MOST_UNGATED_SETS // 2
        or any(each.failed or each.gated for each in pod_sets.values())
        or (quota is not None and not all(map(is_accelerator, quota.hard)))
    )


def is_backed_up(pod: Pod, state: ClusterState) -> bool:
    if pod.namespace not in state.weights:
        return False
    pod_sets = state.totals(pod.namespace).pod_sets
    if state.gangs.holds(pod) or len(pod_sets) >= MOST_UNGATED_SETS:
        return True
    pod_set = pod_sets.get(pod_set_key(pod))
    # Pods that their neighbours block claim no share, which only the scheduler's attempt at each of them shows.
    return pod_set is not None and (bool(pod_set.gated) or (pod_set.failed >= UNGATED and not pod_set.first.blocked))


def is_under_a_maximum(pod: Pod, state: ClusterState) -> bool:
    """Such a pod is always gated at first: a gate cannot be added later, and a burst outruns the watch."""
    bounds = bounds_on(pod.namespace, pod.shape.request, "maximum", state)
    return any(may_count(bound, pod.shape.placement) for bound, _ in bounds)


def gates_to_lift(decision: Decision, history: History, now: float) -> Iterator[Pod]:
    """The most urgent first: pod sets take turns, those with a READY reservation before the others."""
    state, gates = decision.nodes.state, _Gates(decision, history, now)
    turns = [(False, list(gated.values())) for tenant, gated in state.gated.items() if tenant not in state.weights]
    for entry in decision.entries.values():
        if not entry.gang and entry.tenant in state.gated:
            turns.append((entry.key not in decision.ready, gates.of_pods(entry)))
    for tenant in state.gated.keys() & state.weights.keys():
        turns += gates.of_gangs(tenant)
    turns.sort(key=lambda turn: turn[0])
    return filter(None, (pod for turn in zip_longest(*(pods for _, pods in turns if pods)) for pod in turn))


class _Gates:
    def __init__(self, decision: Decision, history: History, now: float) -> None:
        self._decision, self._history, self._now = decision, history, now
        # They stay in their sets until the watch shows them bound.
        self._placed = Counter(pod_set_key(each.pod) for each in history.assumed.values())
        self._placed.update({key: len(places) for key, places in decision.ready.items()})
        self._shown: Counter[Hashable] = Counter()
        # An autoscaler buys nodes for any pod that it sees, so it sees no more than the maximums have room for.
        self._promised: Counter[Bound] = Counter()
        for _, pods in decision.requests.values() if decision.nodes.plan.limits else ():
            for bound, amount in self._unavoidable(pods.pod, pods):
                self._promised[bound] += amount * max(len(pods.pod_set.open) - self._placed[pods.key], 0)

    def of_pods(self, entry: Entry) -> list[Pod]:
        (pods,) = entry.pod_sets
        pod_set = pods.pod_set
        if entry.key in self._decision.uncontested:
            return pod_set.gated[:_AT_ONCE]
        placed = self._placed[pods.key]
        beyond = min(self._beyond(entry, pods), len(pod_set) - placed)
        self._shown[self._kind(entry, pods)] += max(beyond, 0)
        if not pod_set.gated:
            return []
        more = max(beyond - max(len(pod_set.open) - placed, 0), 0)
        more = self._under_maximums([(pods.pod, pods, more)], whole=False)
        return pod_set.gated[: min(max(placed - len(pod_set.open), 0) + more, _AT_ONCE)]

    def of_gangs(self, tenant: str) -> Iterator[tuple[bool, list[Pod]]]:
        """Those that are READY, and the first of each kind, which an autoscaler must see whole."""
        decision, state = self._decision, self._decision.nodes.state
        kinds, pod_sets = set[Kind](), state.totals(tenant).pod_sets
        for gang in sorted(
            (g for g in state.gangs.within(tenant) if g.status.held and g.status.wanted), key=gang_place
        ):
            status = gang.status
            ready = any(key in self._placed for key in status.wanted)
            if not (ready or status.bound or (status.kind not in kinds and len(kinds) < _GANG_KINDS_UNGATED)):
                continue
            sets = [(pod_sets.get(key) or PodSet(key), count) for key, count in status.wanted.items()]
            gated = [(each.key, each.gated[: max(count - len(each.open), 0)]) for each, count in sets]
            if not ready:
                kinds.add(status.kind)
                requests = [
                    (status.examples[key], decision.requests.get(key, (None, None))[1], len(pods))
                    for key, pods in gated
                ]
                if not self._under_maximums(requests, whole=True):
                    continue
            yield not ready, [pod for _, pods in gated for pod in pods]

    def _beyond(self, entry: Entry, pods: PodSetRequest) -> int:
        """How many of the set's pods the scheduler should have, beyond those with a READY reservation."""
        nodes = self._decision.nodes
        # Later pods may be able to use the room that the first could not.
        of_set, of_kind = UNGATED << min(self._history.unused.times(pods.key), 10), UNGATED_PER_KIND
        # With as many pods as an autoscaler's new nodes hold, each of its rounds can double them.
        if nodes.newest > (since := max(entry.first.created, self._now - GROWTH_SECONDS)):
            joined = (nodes.created > since) & pods.pools[nodes.pool]
            of_set = max(of_set, int(slots(nodes.offered[:, joined], pods.request).sum()))
        return min(of_set, max(of_kind, of_set) - self._shown[self._kind(entry, pods)], MOST_UNGATED)

    @staticmethod
    def _kind(entry: Entry, pods: PodSetRequest) -> Hashable:
        return entry.tenant, node_kind(pods.key.shape), bool(pods.pools.any())

    def _under_maximums(self, wanted: list[tuple[Pod, PodSetRequest | None, int]], *, whole: bool) -> int:
        """How many of the pods the maximums have room for; with `whole`, all or none."""
        left, total = self._decision.spare.maximums.left, sum(count for *_, count in wanted)
        needed: Counter[Bound] = Counter()
        for pod, pods, count in wanted:
            needed.update({bound: amount * count for bound, amount in self._unavoidable(pod, pods)})
        room = (
            max(left(bound) - self._promised[bound], 0) * total // amount for bound, amount in needed.items() if amount
        )
        granted = min(total, min(room, default=total))
        if not granted or (whole and granted < total):
            return 0
        self._promised.update({bound: amount * granted // total for bound, amount in needed.items()})
        return granted

    def _unavoidable(self, pod: Pod, pods: PodSetRequest | None) -> list[tuple[Bound, int]]:
        """The maximums that count wherever such a pod can go."""
        nodes = self._decision.nodes
        return [
            (bound, amount)
            for bound, amount in self._decision.spare.maximums.over(pod)
            if must_count(bound, pod.shape.placement)
            or (pods and pods.pools.any() and nodes.pools_under(bound)[pods.pools].all())
        ]
