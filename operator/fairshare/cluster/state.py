"""The cluster as records, with totals kept up to date as each record arrives."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from msgspec.structs import replace

from fairshare import names
from fairshare.cluster.gangs.index import Gang, Gangs
from fairshare.cluster.matching.node_filters import allows
from fairshare.cluster.named_bounds import NamedBound, Owner
from fairshare.cluster.objects.blocked import INTER_POD_CAUSES
from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.parsing.finished import FinishedPod
from fairshare.cluster.parsing.gang_specs import GangSpecs
from fairshare.cluster.parsing.pod_groups import PodGroup
from fairshare.cluster.parsing.time_complaints import maintenance_complaint, run_time_complaint
from fairshare.cluster.pods.anti_affinity import AntiAffinityIndex
from fairshare.cluster.pods.counts import add_count, add_to, store, store_in
from fairshare.cluster.pods.run_times import RunTimes
from fairshare.cluster.pods.totals import NO_POOL, NamespaceTotals, NodeTotals
from fairshare.cluster.records import LimitRange, Namespace, Node, Pod, Quota
from fairshare.cluster.snapshot import Complaint, NodeInfo, Snapshot, Tenant
from fairshare.cluster.summaries import node_info_of, tenant_of, with_gangs, with_users
from fairshare.cluster.teams.membership import Membership
from fairshare.cluster.teams.team_objects import Team
from fairshare.cluster.teams.users import UserRule, maximums_of, namespace_of, read_user_rule, too_many_users
from fairshare.cluster.teams.weights import WeightRules, alpha_complaint
from fairshare.cluster.volumes.storage import Storage
from fairshare.cluster.volumes.storage_records import (
    StorageRecord,
)

Record = Pod | FinishedPod | PodGroup | Node | Namespace | Team | Controller | Quota | LimitRange | StorageRecord
_Named = Node | Namespace | Team | StorageRecord


def key_of(record: Record) -> str:
    return record.name if isinstance(record, _Named) else record.uid


class ClusterState:
    """Holds the cluster's records. `put` and `remove` take them in any order, and `snapshot` sums them up.

    `weights` overrides annotations, for a what-if. `excluded` namespaces are never managed. With `quota_mode`, a
    replica that is not created yet still counts as demand after our ResourceQuota is raised for it. Otherwise that
    capacity would go to other namespaces before the pod is created.
    """

    def __init__(
        self,
        *,
        weights: Mapping[str, float] | None = None,
        excluded: Iterable[str] = (),
        scheduler: str = "fairshare",
        quota_mode: bool = False,
    ) -> None:
        self.quota_mode = quota_mode
        self.scheduler = scheduler
        self._rules = WeightRules(weights or {}, excluded)
        self.weights = dict(weights or {})  # of the managed namespaces, and no others
        self.nodes: dict[str, Node] = {}
        self.unusable: dict[str, Node] = {}
        self.namespaces: dict[str, Namespace] = {}
        self.membership = Membership(self.namespaces, self._rules.excluded)
        self.teams = self.membership.teams
        self.user_rules: dict[str, UserRule] = {}  # of the namespaces that are shared among users
        self.pods: dict[str, Pod] = {}
        self.controllers: dict[str, Controller] = {}
        self.by_namespace: dict[str, NamespaceTotals] = {}
        self.by_node: dict[str, NodeTotals] = {}
        self.pool_of: dict[str, str] = {}
        self.leaving: dict[str, Pod] = {}  # bound and terminating
        self.gated: dict[str, dict[str, Pod]] = {}  # by namespace and uid
        self.nominated: dict[str, dict[str, Pod]] = {}  # by node and uid: pods that another scheduler has nominated
        self.priorities: dict[int, int] = {}  # how many pods of each priority wait for our scheduler
        self.running_priorities: dict[int, int] = {}  # how many bound pods have each priority, except per-node pods
        self.anti_affinity = AntiAffinityIndex()
        self.run_times = RunTimes()
        self.storage = Storage()
        self.gangs = Gangs(() if quota_mode else (scheduler, names.DEFAULT_SCHEDULER), self._gang_changed)
        self.gang_specs = GangSpecs()
        self.complaints: dict[tuple[str, str], Complaint] = {}
        # The namespaces and nodes whose totals have changed. Code that caches figures derived from the totals clears
        # these sets once it has caught up.
        self.touched_namespaces: set[str] = set()
        self.touched_nodes: set[str] = set()

        self._records: dict[type, dict[str, Any]] = {
            Pod: self.pods,
            Node: self.nodes,
            Namespace: self.namespaces,
            Team: self.teams,
            Controller: self.controllers,
            FinishedPod: {},
            PodGroup: {},
            Quota: {},
            LimitRange: {},
            **self.storage.records,
        }
        self._node_infos: dict[str, NodeInfo] = {}
        self._tenants: dict[str, Tenant] = {}
        self._stale_nodes: set[str] = set()
        self._stale_tenants: set[str] = set(self.weights)
        self._stale_teams = False
        self._past: dict[Owner, float] = {}

    @property
    def changed(self) -> bool:
        """Whether a snapshot might differ from the last one."""
        return bool(self._stale_nodes or self._stale_tenants or self._stale_teams)

    def totals(self, tenant: str) -> NamespaceTotals:
        """The totals of a namespace, or of a user."""
        if totals := self.by_namespace.get(tenant):
            return totals
        namespace = self.by_namespace.get(namespace_of(tenant))
        return (namespace.users.get(tenant) if namespace else None) or NamespaceTotals()

    def completed(self, pod: Pod) -> Pod:
        """Adds what other objects say of a pod: its owner's gang and deadline, and which label names its user."""
        return self._with_user(self.gang_specs.applied_to(pod))

    def user_maximums(self, user: str) -> tuple[NamedBound, ...]:
        rule = self.user_rules.get(namespace_of(user))
        return maximums_of(user, rule) if rule else ()

    def under(self, bound: NamedBound) -> Collection[str]:
        """The namespaces, or the user, whose pods count towards a minimum or a maximum."""
        return (bound.owner.name,) if bound.owner.kind == "User" else self.membership.under.get(bound, ())

    def put(self, record: Record) -> None:
        self._replace(type(record), key_of(record), record)

    def remove(self, kind: type, key: str) -> None:
        self._replace(kind, key, None)

    def assign(self, node: str, pool: str) -> None:
        """Count a node's pods under another pool."""
        source = self.pool_of.get(node, NO_POOL)
        if source == pool:
            return
        for pod in self.pods_on(node):
            if pod.namespace in self.weights and self.is_alive(pod):
                self.by_namespace[pod.namespace].move(pod, source, pool, is_demand=self.is_shared(pod))
                self.touched_namespaces.add(pod.namespace)
        store(self.pool_of, node, None if pool == NO_POOL else pool)

    def set_stalled(self, controller: Controller, stalled: bool) -> None:
        totals = self.totals(controller.namespace)
        if (controller.uid in totals.stalled) != stalled:
            totals.stalled ^= {controller.uid}
            self._stale_tenants.add(controller.namespace)

    def set_past(self, past: dict[Owner, float]) -> None:
        self._stale_teams |= past != self._past
        self._past = past

    def opted_out(self, pod: Pod) -> bool:
        """Whether the pod or its namespace is annotated never to be evicted."""
        namespace = self.namespaces.get(pod.namespace)
        return pod.reclaimable is False or (namespace is not None and not namespace.reclaimable)

    def dependents(self, pod: Pod) -> list[Pod]:
        """The pods that are deleted with this one because it owns them, directly or not."""
        totals = self.by_namespace.get(pod.namespace)
        if totals is None or pod.name not in totals.children:
            return []
        found, owners = {pod.uid: pod}, [pod]
        while owners:
            owner = owners.pop()
            for child in totals.children.get(owner.name, {}).values():
                # A child that is older than the owner belonged to an earlier pod of that name.
                if child.uid not in found and child.created >= owner.created:
                    found[child.uid] = child
                    owners.append(child)
        return list(found.values())[1:]

    def is_alive(self, pod: Pod) -> bool:
        """Whether the pod's node is up, or unknown. A pod on a node that is down does not count as usage."""
        node = self.nodes.get(pod.node or "")
        return node is None or node.alive

    def is_shared(self, pod: Pod) -> bool:
        """Whether a bound pod uses capacity that is divided into shares. Any other pod is overhead of its node."""
        node = self.nodes.get(pod.node or "")
        # A pod whose constraints no longer match its node is overhead too: the solver could not allocate that node to
        # it.
        return pod.namespace in self.weights and not pod.per_node and bool(node and allows(pod.shape.placement, node))

    def summarize(self) -> Iterator[None]:
        """Does the work of `snapshot` ahead of it, in small steps between which the state may change."""
        for name in list(self._stale_nodes):
            self._stale_nodes.discard(name)
            if name not in self.nodes:
                self._node_infos.pop(name, None)
            elif (info := node_info_of(self.nodes[name], self.by_node.get(name))) != self._node_infos.get(name):
                self._node_infos[name] = info
            yield
        for name in list(self._stale_tenants):
            self._stale_tenants.discard(name)
            if name not in self.weights:
                self._tenants.pop(name, None)
            else:
                tenant = tenant_of(
                    name, self.weights[name], self.membership.of(name), self.totals(name), self.quota_mode
                )
                tenant = with_gangs(tenant, self.totals(name), self.gangs.within(name))
                if rule := self.user_rules.get(name):
                    tenant = with_users(tenant, self.totals(name), rule, self.gangs.within(name))
                if tenant != self._tenants.get(name):
                    self._tenants[name] = tenant
            store(self.complaints, ("Users", name), too_many_users(name, self.totals(name).users))
            yield

    def snapshot(self) -> Snapshot:
        """Sums up the cluster. Unchanged nodes and tenants are the same objects as in the previous snapshot."""
        for _ in self.summarize():
            pass
        self._stale_teams = False
        complaints = (*self.complaints.values(), *self.membership.complaints())
        return Snapshot(
            dict(self._node_infos), dict(self._tenants), complaints, self.membership.team_nodes(), self._past
        )

    def _replace(self, kind: type, key: str, new: Any) -> None:
        """`new` is a record of this kind, or None if the record is removed."""
        old: Any = self._records[kind].get(key)
        if kind is Pod:
            self.gang_specs.replace_pod(key, old, new)
            new = new and self.completed(new)
        elif kind is FinishedPod and new:
            self.run_times.add(new)
            new = new if new.gang else None  # only a gang needs the record itself
        if old == new:
            return
        if kind is Pod:
            self._set_pod(old, new)
        elif kind is Node:
            self._set_node(key, new)
        elif kind is Team:
            self._stale_teams = True
            for name in self.membership.set_team(key, new):
                self._weigh(name)
        else:
            store(self._records[kind], key, new)
            if kind is Namespace:
                if new is None:
                    self.run_times.forget(key)
                self.membership.follow(key)
                self._weigh(key)
                complaint = new and run_time_complaint(new, excluded=key in self._rules.excluded)
                store(self.complaints, (names.MAX_RUN_TIME_ANNOTATION, key), complaint)
            elif kind is FinishedPod:
                self.gangs.replace_finished(old, new)
            elif kind is PodGroup:
                self.gangs.replace_group(new or old, exists=new is not None)
            elif issubclass(kind, StorageRecord):
                self.storage.count(old, -1)
                self.storage.count(new, 1)
            else:
                self._set_in_namespace(new or old, exists=new is not None)

    def _with_user(self, pod: Pod) -> Pod:
        rule = self.user_rules.get(pod.namespace)
        user = rule.user_of(pod, self.totals(pod.namespace).users) if rule else ""
        return pod if user == pod.user else replace(pod, user=user)

    def _set_pod(self, old: Pod | None, new: Pod | None) -> None:
        if old:
            self._remove_pod(old)
        if new:
            self._add_pod(new)
        self.gangs.replace_pod(old, new)

    def _add_pod(self, pod: Pod) -> None:
        self.pods[pod.uid] = pod
        self._open(pod.namespace).add_pod(pod)
        if pod.node:
            if pod.node not in self.by_node:
                self.by_node[pod.node] = NodeTotals()
            self.by_node[pod.node].pods[pod.uid] = pod
        self._index(pod, 1)
        self._count(pod, 1)

    def _remove_pod(self, pod: Pod) -> None:
        self._count(pod, -1)
        self._index(pod, -1)
        del self.pods[pod.uid]
        self.by_namespace[pod.namespace].remove_pod(pod)
        self._close(pod.namespace)
        if pod.node:
            del self.by_node[pod.node].pods[pod.uid]
            if not self.by_node[pod.node].pods:
                del self.by_node[pod.node]

    def _index(self, pod: Pod, sign: int) -> None:
        """Adds the pod to the indexes that no change of a node or a namespace affects, or removes it."""
        totals, entry = self.by_namespace[pod.namespace], pod if sign > 0 else None
        totals.count_child(pod, sign)
        if pod.scheduler != self.scheduler:
            totals.unrouted += sign * self._is_unrouted(pod, totals)
        if pod.node:
            self.anti_affinity.count(pod, pod.node, sign)
            if pod.terminating:
                store(self.leaving, pod.uid, entry)
            if not pod.per_node:
                add_count(totals.priorities, pod.priority, sign)
                add_count(self.running_priorities, pod.priority, sign)
            return
        self.storage.count_user(pod, sign)
        if pod.gated:
            store_in(self.gated, pod.namespace, pod.uid, entry)
        if pod.scheduler == self.scheduler:
            if not pod.blocked:
                add_count(self.priorities, pod.priority, sign)
        elif pod.nominated_node:
            self.touched_nodes.add(pod.nominated_node)
            store_in(self.nominated, pod.nominated_node, pod.uid, entry)

    def _is_unrouted(self, pod: Pod, totals: NamespaceTotals) -> bool:
        return pod.scheduler != self.scheduler and pod.created > totals.managed_since and not pod.per_node

    def _count(self, pod: Pod, sign: int) -> None:
        request, node = pod.shape.request, pod.node
        shared = pod.namespace in self.weights and self._count_in_namespace(pod, sign)
        if node:
            on_node = self.by_node[node]
            add_to(on_node.used, request, sign)
            self.touched_nodes.add(node)
            if not (shared or self._is_placeholder(pod)):
                add_to(on_node.overhead, request, sign)
            if not shared or not self.nodes[node].usable:
                self._stale_nodes.add(node)

    def _is_placeholder(self, pod: Pod) -> bool:
        """Whether this is an unmanaged pod of negative priority, such as an overprovisioning placeholder.

        Any ordinary pod may preempt it, so the capacity that it holds is still divided into shares.
        """
        return pod.priority < 0 and not pod.per_node and pod.namespace not in self.weights

    def _count_in_namespace(self, pod: Pod, sign: int) -> bool:
        """Adds the pod to its namespace's totals, or subtracts it. Returns whether it counts as demand."""
        totals, request = self.by_namespace[pod.namespace], pod.shape.request
        self._touch(pod.namespace)
        add_to(totals.total, request, sign)
        if pod.node:
            if pod.scheduler == self.scheduler:
                add_to(totals.routed, request, sign)
            if not self.is_alive(pod):
                return False
            pool = self.pool_of.get(pod.node, NO_POOL)
            totals.count_bound(pod, pool, sign)
            return self.is_shared(pod) and totals.count_demand(pod, pool, sign)
        if queued := pod.scheduler in (self.scheduler, names.DEFAULT_SCHEDULER):
            add_to(totals.queued, request, sign)
        for each in totals.counting(pod):
            if pod.per_node or not queued:
                add_count(each.bypassing, pod.shape, sign)
            if not pod.per_node:
                add_to(each.waiting, request, sign)
        if pod.per_node or pod.terminating or (pod.blocked and pod.blocked not in INTER_POD_CAUSES):
            return False
        totals.count_waiting(pod, sign)  # even if other pods block it: a cycle checks affinity and ports itself
        return not pod.blocked and totals.count_demand(pod, NO_POOL, sign)

    @contextmanager
    def _recounting(self, pods: Iterable[Pod]) -> Iterator[None]:
        """Subtracts the pods from the totals, and adds them back afterwards.

        Wrap it around any change to what `_count` reads, so that the totals stay right.
        """
        affected = list(pods)
        for pod in affected:
            self._count(pod, -1)
        yield
        for pod in affected:
            self._count(pod, 1)

    def pods_on(self, node: str) -> Iterable[Pod]:
        return self.by_node[node].pods.values() if node in self.by_node else ()

    def _set_node(self, name: str, node: Node | None) -> None:
        with self._recounting(self.pods_on(name)):
            store(self.nodes, name, node)
        store(self.unusable, name, node if node and not node.usable else None)
        self._stale_nodes.add(name)
        self.touched_nodes.add(name)
        store(self.complaints, ("Node", name), alpha_complaint(node) if node else None)
        store(self.complaints, (names.MAINTENANCE_ANNOTATION, name), maintenance_complaint(node) if node else None)

    def _weigh(self, name: str) -> None:
        member = name in self.membership.members
        weight, complaint = self._rules.weigh(name, self.namespaces.get(name), self.weights.get(name), member=member)
        store(self.complaints, ("Namespace", name), complaint)
        flips = (weight is None) == (name in self.weights)
        with self._recounting(self.totals(name).pods.values() if flips else ()):
            store(self.weights, name, weight)
        for gang in self.gangs.within(name) if flips else ():
            self._gang_changed(gang)
        self._follow_users(name)
        self._touch(name)

    def _follow_users(self, name: str) -> None:
        """Reads how the namespace is shared among users, and sorts its pods again if their label has changed."""
        old, namespace = self.user_rules.get(name), self.namespaces.get(name)
        new, complaint = read_user_rule(namespace, managed=name in self.weights) if namespace else (None, None)
        store(self.user_rules, name, new)
        store(self.complaints, (names.USER_LABEL_ANNOTATION, name), complaint)
        if (old and old.label) == (new and new.label):
            return
        # The users of the old label must all go first, or they would count towards the limit on users.
        for pod in [pod for pod in self.totals(name).pods.values() if pod.user]:
            self._set_pod(pod, replace(pod, user=""))
        for pod in list(self.totals(name).pods.values()) if new else ():
            self._set_pod(pod, self._with_user(pod))

    def _gang_changed(self, gang: Gang) -> None:
        namespace, name = gang.id
        key, managed = ("Gang", f"{namespace}/{name}"), namespace in self.weights
        store(self.complaints, key, gang.complaint(self.complaints.get(key)) if managed else None)
        if managed:
            self._touch(namespace)

    def _set_in_namespace(self, record: Controller | Quota | LimitRange, *, exists: bool) -> None:
        totals = self._open(record.namespace)
        if isinstance(record, Controller):
            store(totals.controllers, record.uid, record if exists else None)
            self.gangs.replace_controller(record, exists=exists)
            if exists:
                for pod in self.gang_specs.put(record.id, record.uid, record.gangs):
                    self.put(pod)
            else:
                self.gang_specs.remove(record.id, record.uid)
                totals.stalled.discard(record.uid)
            for pod in self.gang_specs.set_deadline(record.id, record.uid, record.deadline if exists else None):
                self.put(pod)
        elif isinstance(record, Quota):
            store(totals.quotas, record.uid, record if exists else None)
        else:
            store(totals.limit_ranges, record.uid, record if exists else None)
        self._close(record.namespace)
        since = quota.created if (quota := totals.our_quota) and not self.quota_mode else math.inf
        if renewed := since != totals.managed_since:
            totals.managed_since = since
            totals.unrouted = sum(self._is_unrouted(pod, totals) for pod in totals.pods.values())
        if record.namespace in self.weights and (renewed or isinstance(record, Controller) or totals.controllers):
            self._touch(record.namespace)

    def _open(self, namespace: str) -> NamespaceTotals:
        if namespace not in self.by_namespace:
            self.by_namespace[namespace] = NamespaceTotals()
        return self.by_namespace[namespace]

    def _close(self, namespace: str) -> None:
        if self.by_namespace[namespace].empty:
            del self.by_namespace[namespace]

    def _touch(self, namespace: str) -> None:
        self._stale_tenants.add(namespace)
        self.touched_namespaces.add(namespace)
