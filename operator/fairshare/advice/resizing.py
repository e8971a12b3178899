"""Copies of a snapshot with more nodes, or fewer."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches

from msgspec.structs import replace

from fairshare.advice.packing import Packer
from fairshare.cluster.pods.counts import add_to
from fairshare.cluster.pools.grouping import Pool
from fairshare.cluster.records import Amounts, Node, Pod, Shape
from fairshare.cluster.snapshot import NodeInfo, Snapshot
from fairshare.cluster.state import ClusterState
from fairshare.errors import InputError
from fairshare.shares.plan import Plan

_HOSTNAME = "kubernetes.io/hostname"
_POOLS_NAMED = 8


def pool_named(plan: Plan, name: str, flag: str) -> Pool:
    pools = {pool.name: pool for pool in plan.demand.pools}
    if name in pools:
        return pools[name]
    if found := next((pool for pool in pools.values() if pool.full_name == name), None):
        return found
    if not pools:
        raise InputError(f"{flag} names the pool {name}, but no node has room to offer, so there are no pools")
    near = [each for each in pools if name.lower() in each.lower()] or get_close_matches(name, pools)
    shown = near or list(pools)
    listed = ", ".join(shown[:_POOLS_NAMED]) + (f" and {len(shown) - _POOLS_NAMED} more" * (len(shown) > _POOLS_NAMED))
    hint = f"did you mean {listed}?" if near else f"the pools are {listed}"
    raise InputError(f"{flag} names the pool {name}, which was not found; {hint}")


def new_node_infos(state: ClusterState, pool: Pool, count: int) -> list[NodeInfo]:
    """New nodes like the pool's median node by size, running only its DaemonSet pods."""
    models = [info for info in pool.node_infos if info.node.usable] or list(pool.node_infos)
    models.sort(key=lambda info: sorted(info.node.allocatable.items()))
    model = models[len(models) // 2]
    amounts = model.amounts | model.node.allocatable
    for pod in state.pods_on(model.node.name):
        if pod.per_node:
            add_to(amounts, pod.shape.request, -1)
    node_infos = []
    for number in range(count):
        name = f"~{pool.name} {number}"  # cannot clash with a real node's name, and sorts last in its pool
        node = replace(model.node, name=name, labels=model.node.labels | {_HOSTNAME: name}, usable=True)
        node_infos.append(replace(model, node=node, amounts=_positive(amounts)))
    return node_infos


def with_node_infos(snapshot: Snapshot, node_infos: Iterable[NodeInfo]) -> Snapshot:
    return replace(snapshot, node_infos=snapshot.node_infos | {info.node.name: info for info in node_infos})


def without_nodes(snapshot: Snapshot, gone: Iterable[str], moved: Iterable[tuple[Shape, str]]) -> Snapshot:
    """The snapshot without the nodes in `gone`.

    `moved` gives the new node of each of their unmanaged pods. Their managed pods still count as demand, unchanged.
    """
    node_infos = dict(snapshot.node_infos)
    for shape, node in moved:
        amounts = dict(node_infos[node].amounts)
        add_to(amounts, shape.request, -1)
        node_infos[node] = replace(node_infos[node], amounts=_positive(amounts))
    for name in gone:
        del node_infos[name]
    return replace(snapshot, node_infos=node_infos)


def resized(
    state: ClusterState, plan: Plan, snapshot: Snapshot, added: Mapping[str, int], removed: Mapping[str, int]
) -> tuple[Snapshot, list[str]]:
    """The snapshot with these counts of nodes added to and removed from the plan's pools, and warnings."""
    for name, count in added.items():
        snapshot = with_node_infos(snapshot, new_node_infos(state, pool_named(plan, name, "--add"), count))
    gone: dict[str, None] = {}
    for name, count in removed.items():
        nodes = [info.node for info in pool_named(plan, name, "--remove").node_infos]
        if count > len(nodes):
            raise InputError(f"--remove {name}={count}: the pool has only {len(nodes)} node{'s' * (len(nodes) > 1)}")
        gone |= dict.fromkeys(node.name for node in sorted(nodes, key=lambda node: utilization(state, node))[:count])

    displaced = [pod for name in gone for pod in movable_pods(state, name) if takes_from_offer(state, pod)]
    left = [info for name, info in snapshot.node_infos.items() if name not in gone and info.node.usable]
    left.sort(key=lambda info: (utilization(state, info.node), info.node.name))
    packer = Packer([info.node for info in left], [info.amounts for info in left], {p.shape for p in displaced})
    targets = [(pod, packer.place(pod.shape)) for pod in sorted(displaced, key=lambda pod: pod.shape, reverse=True)]
    warnings = []
    if unplaced := [pod for pod, target in targets if target is None]:
        pod, more = unplaced[0], f" (like {len(unplaced) - 1} more)" if unplaced[1:] else ""
        warnings.append(f"--remove leaves no node for pod {pod.namespace}/{pod.name}{more}, which is outside any share")
    return without_nodes(snapshot, gone, [(pod.shape, target) for pod, target in targets if target]), warnings


def movable_pods(state: ClusterState, node: str) -> list[Pod]:
    """The pods that would need another node if this one were removed."""
    return [pod for pod in state.pods_on(node) if not (pod.per_node or pod.terminating)]


def takes_from_offer(state: ClusterState, pod: Pod) -> bool:
    """Whether the pod's requests are subtracted from what its node offers to the managed namespaces."""
    return pod.namespace not in state.weights and pod.priority >= 0


def fraction_of(node: Node, amounts: Iterable[tuple[str, int]]) -> float:
    """The largest fraction of any of the node's resources that these amounts take."""
    return max((amount / (node.allocatable.get(resource) or 1) for resource, amount in amounts), default=0.0)


def utilization(state: ClusterState, node: Node) -> float:
    return fraction_of(node, state.by_node[node.name].used.items() if node.name in state.by_node else ())


def free_room(state: ClusterState, node: Node) -> Amounts:
    used = state.by_node[node.name].used if node.name in state.by_node else {}
    return {resource: amount - used.get(resource, 0) for resource, amount in node.allocatable.items()}


def _positive(amounts: Amounts) -> Amounts:
    return {resource: amount for resource, amount in amounts.items() if amount > 0}
