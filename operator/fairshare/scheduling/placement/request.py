"""What a set of identical pods requests and where the pods may run, as arrays over a plan's nodes."""

from dataclasses import dataclass

import numpy as np

from fairshare.cluster.gangs.phases import GangStatus
from fairshare.cluster.pods.pod_sets import PodSet, PodSetKey
from fairshare.cluster.pools.demand import Floats, Mask
from fairshare.cluster.records import Pod
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.scheduling.placement.unknown import why_unknown
from fairshare.shares.entitlement import Entitlement


@dataclass(slots=True, eq=False)
class PodSetRequest:
    key: PodSetKey
    pod_set: PodSet
    pod: Pod  # one pod that represents the set
    count: int  # how many start together
    entitlement: Entitlement
    request: Floats  # [resources] of one pod
    pools: Mask  # [pools] those that the pods may use
    nodes: Mask | None  # [nodes] set if the pods may use only some nodes of those pools
    domain: Mask | None  # [nodes] the rack or zone where their gang runs
    unknown: str  # why only kube-scheduler can tell whether they fit; empty if we can

    @property
    def is_made(self) -> bool:
        """False for the pods that a gang's first pod has yet to make."""
        return bool(self.key.scheduler)


def request_of(
    pod_set: PodSet, pod: Pod, count: int, nodes: NodeTable, near: GangStatus | None = None
) -> PodSetRequest:
    key, state = pod_set.key, nodes.state
    entitlement, unknown = nodes.entitlement(key.namespace, key.shape), why_unknown(pod, state)
    pools, allowed = entitlement.eligible, None
    if entitlement.approximate:
        allowed = nodes.allowed(key.shape.placement)
    elif not entitlement.in_plan and nodes.nodes:
        if state.totals(key.namespace).merger.workload_of(key.shape) is None:
            unknown = unknown or "its namespace has too many shapes of pod"
        elif any(resource not in nodes.resources for resource, _ in key.shape.request):
            unknown = unknown or "it asks for a resource that the shares do not count"
        else:  # the pools were not made with this pod in mind, so it may accept only a part of one
            allowed = nodes.allowed(key.shape.placement)
            pools = np.logical_or.reduceat(allowed, nodes.starts)
    domain = domain_of(near.node, near.topology, nodes) if near else None
    return PodSetRequest(
        key, pod_set, pod, count, entitlement, nodes.request(key.shape), pools, allowed, domain, unknown
    )


def domain_of(node: str | None, label: str, nodes: NodeTable) -> Mask | None:
    """[nodes] those that have the same value of the label as that node."""
    if not label or (index := nodes.index.get(node or "")) is None:
        return None
    domains = nodes.domains(label)
    return domains == domains[index] if domains[index] else None
