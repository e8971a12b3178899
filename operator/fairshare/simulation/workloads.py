"""From Alibaba's trace or a cluster's dump to a simulated cluster, and the templates of the pods submitted to it."""

import random
from collections import defaultdict
from collections.abc import Mapping, Sequence, Set

import msgspec

from fairshare.cluster.matching.node_filters import allows
from fairshare.cluster.objects.accelerators import is_device
from fairshare.cluster.objects.core_v1 import NodeObject, PodObject
from fairshare.cluster.parsing.core_kinds import read_node, read_pod
from fairshare.cluster.records import Node, Pod
from fairshare.cluster.state import ClusterState, Record
from fairshare.errors import InputError
from fairshare.simulation.scenario import Cluster, Job, spread_evenly
from fairshare.simulation.traces import alibaba_trace
from fairshare.simulation.traces.alibaba_trace import Machine, Task

LONGEST_ALIBABA_POD = 3600.0  # run times are capped: some pods run for months, and would never free their nodes
_RUN_TIMES_DRAWN = 2000
_LONGEST_IN_MEANS = 8


def from_alibaba(
    machines: list[Machine], tasks: list[Task], *, nodes: int, by_shape: bool, seed: int
) -> tuple[Cluster, list[Job]]:
    tasks = sorted(tasks, key=_arrival)
    owners = (alibaba_trace.owners_by_shape if by_shape else alibaba_trace.owners_by_rank)(tasks, random.Random(seed))
    return alibaba_cluster(alibaba_trace.sample_machines(machines, nodes / len(machines))), alibaba_jobs(tasks, owners)


def alibaba_cluster(machines: list[Machine]) -> Cluster:
    return Cluster(
        [read_node(msgspec.convert(alibaba_trace.node_object(machine), NodeObject)) for machine in machines],
        {name: float(weight) for name, weight in alibaba_trace.WEIGHTS.items()},
    )


def alibaba_jobs(tasks: list[Task], owners: list[str]) -> list[Job]:
    templates = []
    for task, owner in sorted(zip(tasks, owners, strict=True), key=lambda pair: _arrival(pair[0])):
        if pod := read_pod(msgspec.convert(alibaba_trace.pod_object(task, owner), PodObject)):
            controlled = msgspec.structs.replace(pod, owner_kind="Job")
            templates.append(Job(controlled, min(max(task.seconds, 1), LONGEST_ALIBABA_POD)))
    return templates


def _arrival(task: Task) -> tuple[float, str]:
    return task.created, task.name


def from_dump(
    records: Sequence[Record],
    weights: Mapping[str, float],
    excluded: Set[str],
    *,
    nodes: int,
    mean_seconds: float,
    seed: int,
) -> tuple[Cluster, list[Job], list[str]]:
    """A dump shows one instant, so it gives only the mix of pods. Their order and run times are drawn at random."""
    state = ClusterState(weights=weights, excluded=excluded)
    for record in records:
        state.put(record)
    warnings = [f"{each.kind} {each.name}: {each.message}" for each in state.complaints.values()]
    pods = sorted((pod for pod in state.pods.values() if not pod.per_node), key=lambda pod: pod.uid)
    managed = dict(state.weights)
    if not managed:
        managed = {pod.namespace: 1.0 for pod in pods if pod.namespace not in excluded}
        warnings.append("no namespace has a weight, so each one that is not the system's counts with weight 1")
    mix = [pod for pod in pods if pod.namespace in managed and not pod.blocked]
    usable = [node for node in state.nodes.values() if node.usable]
    if not usable:
        raise InputError("the dump has no ready node; save the output of `kubectl get nodes,ns,pods -A -o json`")
    if not mix:
        raise InputError("no weighted namespace has a pod in the dump; name some that do with --weight NS=W")

    kept = _sample_nodes(usable, mix, nodes / len(usable))
    if len(kept) < len(usable):
        warnings.append(f"{len(kept)} of the {len(usable)} nodes are simulated; --nodes sets how many")
    on_kept = {node.name for node in kept}
    fixed = [p for p in state.pods.values() if p.node in on_kept and (p.per_node or p.namespace not in managed)]
    rng = random.Random(seed)
    drawn = mix * -(-_RUN_TIMES_DRAWN // len(mix))
    rng.shuffle(drawn)
    templates = [Job(pod, mean_seconds * min(rng.expovariate(1), _LONGEST_IN_MEANS)) for pod in drawn]
    namespaces = [namespace for name, namespace in state.namespaces.items() if name in managed]
    return Cluster(kept, managed, namespaces, fixed), templates, warnings


def _sample_nodes(nodes: list[Node], pods: list[Pod], fraction: float) -> list[Node]:
    """Samples the nodes, keeping at least one of each group that differs in devices or in the pods that it allows."""
    placements = list(dict.fromkeys(pod.shape.placement for pod in pods))
    groups = defaultdict(list)
    for node in sorted(nodes, key=lambda n: (n.allocatable.get("cpu", 0), n.allocatable.get("memory", 0), n.name)):
        devices = frozenset(item for item in node.allocatable.items() if is_device(item[0]))
        groups[devices, bytes(allows(placement, node) for placement in placements)].append(node)
    return sorted((node for group in groups.values() for node in spread_evenly(group, fraction)), key=lambda n: n.name)
