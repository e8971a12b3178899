"""Makes a Team of each of Kueue's ClusterQueues and Cohorts."""

from collections import defaultdict
from collections.abc import Iterator

import msgspec

from fairshare import names
from fairshare.cli.importing.kueue_quotas import Quotas
from fairshare.cli.importing.objects import (
    ClusterQueue,
    ClusterQueueSpec,
    Cohort,
    CohortSpec,
    FlavorSpec,
    Found,
    LocalQueue,
    NamespaceObject,
    Preemption,
    ResourceFlavor,
    as_labels,
    as_text,
)
from fairshare.cli.importing.translation import Draft, Translation
from fairshare.cluster.objects.core_v1 import LabelSelector
from fairshare.cluster.records import Namespace
from fairshare.cluster.teams.team_objects import Team, TeamObject, read_team
from fairshare.errors import InputError

_STOPPED = "stopPolicy is left out, so pods will start; a maximum of 0 would hold them"


def translate(found: Found) -> Translation:
    result = Translation()
    flavors = {each.name: each.spec or FlavorSpec() for each in found.all(ResourceFlavor)}
    quotas = Quotas(result, {name: as_labels(each.node_labels) for name, each in flavors.items()}, found.nodes.values())
    queues = {each.name: each.spec or ClusterQueueSpec() for each in found.all(ClusterQueue)}
    cohorts = {each.name: each.spec or CohortSpec() for each in found.all(Cohort)}
    specs: list[ClusterQueueSpec | CohortSpec] = [*queues.values(), *cohorts.values()]
    cohorts = {name: CohortSpec() for name in map(_cohort_above, specs) if name} | cohorts  # one needs no object
    team_of = {name: name for name in cohorts}
    for name in sorted(cohorts.keys() & queues.keys()):
        while team_of[name] in queues or team_of[name] in cohorts:
            team_of[name] += "-cohort"
        result.warn(f"Cohort {name}", "a ClusterQueue has the same name, so the cohort's Team ends in -cohort")

    def add(name: str, origin: str, spec: ClusterQueueSpec | CohortSpec) -> None:
        team = result.add(Draft(name, origin, team_of.get(_cohort_above(spec))))
        team.weight = result.weight_of(team, spec.fair_sharing.weight if spec.fair_sharing else None)
        quotas.add(team, spec)

    for name, cohort in sorted(cohorts.items()):
        add(team_of[name], "Cohort", cohort)
    for name, queue in queues.items():
        add(name, "ClusterQueue", queue)
        for message in _left_out(queue):
            result.warn(result.teams[name], message)
    quotas.settle()
    _select_namespaces(result, found, queues, quotas)
    for name, flavor in flavors.items():
        if flavor.tolerations:
            result.warn(f"ResourceFlavor {name}", "tolerations are not added to pods; put them in the pods' templates")
        if flavor.topology_name:
            result.warn(f"ResourceFlavor {name}", f"topologyName is left out; use {names.GANG_TOPOLOGY_ANNOTATION}")
    return result


def _cohort_above(spec: ClusterQueueSpec | CohortSpec) -> str:
    return as_text(spec.parent_name or spec.parent if isinstance(spec, CohortSpec) else spec.cohort_name or spec.cohort)


def _select_namespaces(result: Translation, found: Found, queues: dict[str, ClusterQueueSpec], quotas: Quotas) -> None:
    """A namespace uses a ClusterQueue if it has a LocalQueue for it, and the queue's selector lets it in."""
    labels = {each.name: dict(as_labels(each.metadata.labels)) for each in found.all(NamespaceObject)}
    selectors = {name: _as_team(name, queue.namespace_selector) for name, queue in queues.items()}
    local_queues = found.all(LocalQueue)
    usable: dict[str, list[LocalQueue]] = defaultdict(list)
    for local in local_queues:
        namespace, queue = local.metadata.namespace, str(local.spec.cluster_queue)
        subject = f"LocalQueue {namespace}/{local.name}"
        if queue not in queues:
            result.warn(subject, f"its ClusterQueue {queue} was not found, so it is left out")
        elif namespace in labels and not selectors[queue].selects(Namespace(namespace, labels=labels[namespace])):
            result.warn(subject, "its ClusterQueue's namespaceSelector does not match, so it is left out")
        else:
            usable[namespace].append(local)
            if namespace not in labels and selectors[queue].selector != ():
                result.warn(subject, "its Namespace was not read, so it is taken to match the namespaceSelector")
            if local.spec.stop_policy not in (None, "None"):
                result.warn(subject, _STOPPED)

    members = defaultdict(list)
    for namespace, choices in usable.items():
        chosen = max(
            choices, key=lambda each: (quotas.accelerators(str(each.spec.cluster_queue)), each.name == "default")
        )
        queue = str(chosen.spec.cluster_queue)
        members[queue].append(namespace)
        if others := ", ".join(sorted({str(each.spec.cluster_queue) for each in choices} - {queue})):
            result.warn(
                f"Namespace {namespace}",
                f"a namespace has one team, so it joins {queue} and loses the quotas of {others}; "
                "merge those Teams, or give each a namespace",
            )
        written = chosen.spec.fair_sharing.weight if chosen.spec.fair_sharing else None
        if (weight := result.weight_of(f"LocalQueue {namespace}/{chosen.name}", written)) != 1:
            result.annotations[namespace][names.WEIGHT_ANNOTATION] = f"{weight:.10g}"

    for name, spec in queues.items():
        team = result.teams[name]
        team.select(members[name])
        # An empty selector, which is common, would give one team the whole cluster's namespaces.
        if not local_queues and selectors[name].selector:
            team.selector = _written(spec.namespace_selector or LabelSelector())
        if not team.selector:
            result.warn(team, "no namespace was found that joins its Team; add a namespaceSelector")


def _as_team(name: str, selector: LabelSelector | None) -> Team:
    """A Team with this selector, to match namespaces with."""
    spec = {"namespaceSelector": msgspec.to_builtins(selector)}
    team = read_team(msgspec.convert({"spec": spec}, TeamObject))
    if team.invalid:
        raise InputError(f"ClusterQueue {name}: {team.invalid[0][1].partition('. It ')[0]}")
    return team


def _written(selector: LabelSelector) -> dict[str, object]:
    expressions = [
        {"key": each.key, "operator": each.operator}
        | ({"values": list(map(as_text, each.values))} if each.values else {})
        for each in selector.match_expressions or ()
    ]
    parts = {"matchLabels": dict(as_labels(selector.match_labels)), "matchExpressions": expressions}
    return {key: part for key, part in parts.items() if part}


def _left_out(queue: ClusterQueueSpec) -> Iterator[str]:
    """A message for each setting that a Team lacks, unless it has Kueue's default."""
    preemption, fungibility = queue.preemption or Preemption(), queue.flavor_fungibility or {}
    if preemption.reclaim_within_cohort not in (None, "Never"):
        yield "reclaimWithinCohort is no setting of a Team; install the chart with reclaim.enabled=true"
    if (preemption.borrow_within_cohort or {}).get("policy") not in (None, "Never"):
        yield "borrowWithinCohort is left out; priority wins a team no more than its share"
    if preemption.within_cluster_queue not in (None, "Never"):
        yield "withinClusterQueue is left out; the pods' own PriorityClasses decide what they may preempt"
    if queue.queueing_strategy == "StrictFIFO":
        yield "StrictFIFO is left out; a pod that fits may start before an older one"
    if fungibility.get("whenCanBorrow") == "TryNextFlavor" or fungibility.get("whenCanPreempt") in (
        "Preempt",
        "MayStopSearch",
    ):
        yield "flavorFungibility is left out; fairshare picks among the nodes that a pod allows"
    if queue.concurrent_admission_policy:
        yield "concurrentAdmissionPolicy is left out; a running pod is not moved to a better node"
    if queue.admission_checks or queue.admission_checks_strategy:
        yield "admission checks are left out; pods will start without them"
    if queue.stop_policy not in (None, "None"):
        yield _STOPPED
    if (queue.admission_scope or {}).get("admissionMode") == "UsageBasedAdmissionFairSharing":
        yield "admissionScope is no setting of a Team; to let past use count, set the chart's history.halfLife"
