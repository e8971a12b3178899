"""Running totals of pods, by namespace and by node. Adding or removing a pod costs the same in any cluster."""

import math
from dataclasses import dataclass, field

from msgspec.structs import replace

from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.parsing.gang_declarations import LEADER_WORKER_GROUP
from fairshare.cluster.pods.counts import add_count, add_count_in, add_to, store_in
from fairshare.cluster.pods.merging import Merger
from fairshare.cluster.pods.pod_sets import PodSet, PodSetKey, pod_set_key
from fairshare.cluster.records import Amounts, LimitRange, Pod, Quota, Request, Shape

NO_POOL = ""  # the pool of a node that no plan has assigned to one yet


@dataclass(slots=True)
class Tally:
    """A namespace's pods of one shape."""

    running: dict[str, int] = field(default_factory=dict)  # by pool
    waiting: dict[str, Pod] = field(default_factory=dict)  # by uid; only pods that lack nothing but capacity


@dataclass(slots=True)
class NamespaceTotals:
    """A namespace's totals. Each of its `users` has them too, but only those about pods' shares."""

    pods: dict[str, Pod] = field(default_factory=dict)
    controllers: dict[str, Controller] = field(default_factory=dict)
    quotas: dict[str, Quota] = field(default_factory=dict)
    limit_ranges: dict[str, LimitRange] = field(default_factory=dict)
    managed_since: float = math.inf  # when our ResourceQuota was created
    unrouted: int = 0  # pods made since then that are not our scheduler's, nor a DaemonSet's
    priorities: dict[int, int] = field(default_factory=dict)  # bound pods by priority, except per-node pods
    children: dict[str, dict[str, Pod]] = field(default_factory=dict)  # by the name of the pod that owns them, and uid

    # The rest is kept only while the namespace is managed.
    tallies: dict[Shape, Tally] = field(default_factory=dict)  # by workload
    merger: Merger = field(default_factory=Merger)
    understated: Amounts = field(default_factory=dict)  # requests that `merger` leaves out of demand
    bypassing: dict[Shape, int] = field(default_factory=dict)  # waiting pods of DaemonSets or of third-party schedulers
    per_node: Amounts = field(default_factory=dict)  # the part of `usage` that is DaemonSets' pods
    usage: dict[str, dict[str, int]] = field(default_factory=dict)  # resource -> pool -> amount
    waiting: Amounts = field(default_factory=dict)
    queued: Amounts = field(default_factory=dict)  # waiting for our scheduler or the default one
    routed: Amounts = field(default_factory=dict)  # requests of the bound pods that name our scheduler
    total: Amounts = field(default_factory=dict)  # what a ResourceQuota counts
    pod_sets: dict[PodSetKey, PodSet] = field(default_factory=dict)
    revisions: dict[str, dict[str, int]] = field(default_factory=dict)  # Deployment -> ReplicaSet -> bound pods
    stalled: set[str] = field(default_factory=set)  # controllers that have room in the quota and do not use it
    users: dict[str, "NamespaceTotals"] = field(default_factory=dict)  # those who have pods; they share our `merger`

    @property
    def empty(self) -> bool:
        return not (self.pods or self.controllers or self.quotas or self.limit_ranges)

    @property
    def our_quota(self) -> Quota | None:
        return next((quota for quota in self.quotas.values() if quota.ours), None)

    def counting(self, pod: Pod) -> tuple["NamespaceTotals", ...]:
        """The totals that the pod counts in: these, and its user's."""
        return (self, self.users[pod.user]) if pod.user else (self,)

    def add_pod(self, pod: Pod) -> None:
        self.pods[pod.uid] = pod
        if pod.user:
            if pod.user not in self.users:
                self.users[pod.user] = NamespaceTotals(merger=self.merger)
            self.users[pod.user].pods[pod.uid] = pod

    def remove_pod(self, pod: Pod) -> None:
        for totals in self.counting(pod):
            del totals.pods[pod.uid]
        if pod.user and not self.users[pod.user].pods:
            del self.users[pod.user]

    def running(self) -> Amounts:
        amounts = {resource: sum(by_pool.values()) for resource, by_pool in self.usage.items() if by_pool}
        add_to(amounts, tuple(self.per_node.items()), -1)
        return amounts

    def count_child(self, pod: Pod, sign: int) -> None:
        if (parent := _parent_of(pod)) is not None:
            store_in(self.children, parent, pod.uid, pod if sign > 0 else None)

    def runs_a_sibling(self, pod: Pod) -> bool:
        """Whether a pod owns this one, and also another that is running."""
        siblings = self.children.get(pod.owner_name or "", {}).values() if pod.constraints.child else ()
        return any(each.node and not each.terminating and each.uid != pod.uid for each in siblings)

    def count_bound(self, pod: Pod, pool: str, sign: int) -> None:
        for totals in self.counting(pod):
            for resource, amount in pod.shape.request:
                add_count(totals.usage.setdefault(resource, {}), pool, amount * sign)
            if pod.per_node:
                # Any tenant can make a pod look like a DaemonSet's. So per-node pods count against the share, though
                # they are not demand.
                add_to(totals.per_node, pod.shape.request, sign)
        if pod.owner_kind == "ReplicaSet" and pod.owner_name and not (pod.per_node or pod.terminating):
            add_count_in(self.revisions, deployment_of(pod.owner_name), pod.owner_name, sign)

    def count_waiting(self, pod: Pod, sign: int) -> None:
        key = pod_set_key(pod)
        pod_set = self.pod_sets.get(key) or self.pod_sets.setdefault(key, PodSet(key))
        pod_set.count(pod, sign)
        if not pod_set:
            del self.pod_sets[key]

    def count_demand(self, pod: Pod, pool: str, sign: int) -> bool:
        """Adds the pod to demand, or subtracts it. Returns False if the namespace has too many shapes to count it."""
        workload = self.merger.count(pod.shape, sign)
        if workload is not pod.shape:
            add_to(self.understated, pod.shape.request, sign)
            if workload is None:
                return False
            add_to(self.understated, workload.request, -sign)
        for totals in self.counting(pod):
            totals._tally(pod, workload, pool, sign)
        return True

    def _tally(self, pod: Pod, workload: Shape, pool: str, sign: int) -> None:
        tally = self.tallies.get(workload)
        if tally is None:
            tally = self.tallies[workload] = Tally()
        if pod.node:
            add_count(tally.running, pool, sign)
        elif sign > 0:
            tally.waiting[pod.uid] = pod
        else:
            del tally.waiting[pod.uid]
        if not (tally.running or tally.waiting):
            del self.tallies[workload]

    def move(self, pod: Pod, source: str, target: str, *, is_demand: bool) -> None:
        """Moves a bound pod's usage to another pool, when its node changes pool."""
        for totals in self.counting(pod):
            for resource, amount in pod.shape.request:
                add_count(totals.usage[resource], source, -amount)
                add_count(totals.usage[resource], target, amount)
            if is_demand and (workload := self.merger.workload_of(pod.shape)):
                add_count(totals.tallies[workload].running, source, -1)
                add_count(totals.tallies[workload].running, target, 1)

    def is_surge(self, kind: str | None, name: str | None) -> bool:
        """Whether a new pod of this controller would replace one of another revision of its Deployment."""
        return kind == "ReplicaSet" and any(other != name for other in self.revisions.get(deployment_of(name), ()))

    def refuses(self, controller: Controller) -> bool:
        """Whether our quota would refuse the controller's next pod."""
        quota = self.our_quota
        return quota is not None and self._room_in(quota, controller.shape.request) < 1

    def room_for(self, controller: Controller) -> int:
        """How many of the controller's missing pods the admin's own quotas allow."""
        theirs = (quota for quota in self.quotas.values() if not (quota.ours or quota.scoped))
        return int(min([controller.missing, *(self._room_in(quota, controller.shape.request) for quota in theirs)]))

    def missing_replicas(self, *, only_refused: bool = True) -> list[Controller]:
        """The controllers whose missing replicas count as demand, though those pods do not exist yet.

        These are the ones that our quota refuses and, without `only_refused`, all others that are not stalled.
        """
        return [
            replace(controller, missing=missing)
            for controller in self.controllers.values()
            if (self.refuses(controller) or not (only_refused or controller.uid in self.stalled))
            and (missing := self.room_for(controller))
        ]

    def _room_in(self, quota: Quota, request: Request) -> float:
        # The quota's `status.used` lags when pods end, and our total lags when they are created. Take the larger.
        room = (
            (quota.enforced[resource] - max(quota.used.get(resource, 0), self.total.get(resource, 0))) // amount
            for resource, amount in request
            if resource in quota.enforced
        )
        return max(0, min(room, default=math.inf))


def _parent_of(pod: Pod) -> str | None:
    """The name of the pod that owns this one, if any.

    A LeaderWorkerSet's leader owns its workers through a StatefulSet that is named after it.
    """
    if pod.owner_kind == "Pod":
        return pod.owner_name
    if pod.owner_kind == "StatefulSet" and pod.gang and not pod.gang.first:
        return pod.owner_name if any(key == LEADER_WORKER_GROUP for key, _ in pod.labels) else None
    return None


def deployment_of(replica_set: str | None) -> str:
    return (replica_set or "").rpartition("-")[0]


@dataclass(slots=True)
class NodeTotals:
    pods: dict[str, Pod] = field(default_factory=dict)
    used: Amounts = field(default_factory=dict)
    overhead: Amounts = field(default_factory=dict)  # the part of `used` that is not divided into shares
