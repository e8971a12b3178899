"""Resolves DRA for the records on their way from the watch, or a dump, to ClusterState.

It keeps the DRA objects itself, and passes on ordinary records with their devices added.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, Protocol

from fairshare.cluster.dra.catalogue import Catalogue
from fairshare.cluster.dra.charging import Charging
from fairshare.cluster.dra.claim_index import ClaimIndex
from fairshare.cluster.dra.inventory.device_index import DeviceIndex
from fairshare.cluster.dra.inventory.node_devices import with_devices
from fairshare.cluster.dra.resource_records import Claim, ClaimRecord, DeviceClass, PoolKey, Slice, TaintRule, Template
from fairshare.cluster.dra.unmodelled import ClaimWarnings
from fairshare.cluster.dra.users import claims_of
from fairshare.cluster.objects.accelerators import is_device
from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.pods.counts import add_count, add_count_in, store, store_in
from fairshare.cluster.records import Node, Pod, Quota, Shape
from fairshare.cluster.snapshot import Complaint
from fairshare.cluster.state import Record, key_of

Watched = Record | ClaimRecord


class Sink(Protocol):
    complaints: dict[tuple[str, str], Complaint]

    def put(self, record: Record) -> None: ...
    def remove(self, kind: type, key: str) -> None: ...


class DraResolver:
    """Takes records through `put` and `remove`, in any order.

    Their effects on other records, such as a ResourceSlice's on its node, are applied later by `catching_up`.
    """

    def __init__(self, sink: Sink) -> None:
        self._sink = sink
        self._devices = devices = DeviceIndex()
        self._claim_index = ClaimIndex(Charging(Catalogue(devices, ()), devices))
        self._catalogued = (devices.version, frozenset[str]())
        self._warnings = ClaimWarnings(sink.complaints)
        # The records as they arrived, without devices. Pods and controllers are kept only if they may use DRA.
        self._nodes: dict[str, Node] = {}
        self._pods: dict[str, Pod] = {}
        self._controllers: dict[str, Controller] = {}
        self._plugin_resources: dict[str, int] = {}  # how many nodes offer each resource through a device plugin
        self._withheld: dict[str, Claim] = {}
        self._allocated_in: dict[PoolKey, dict[str, int]] = {}  # by pool: how many of its devices each claim has
        self._by_template: dict[str, dict[str, Pod]] = {}  # by namespace: pods with a claim that is not created yet
        self._stale_pods: set[str] = set()
        self._stale_controllers: set[str] = set()
        self._setters: dict[type, Callable[[str, Any], None]] = {
            Pod: self._set_pod,
            Node: self._set_node,
            Controller: self._set_controller,
            Quota: self._set_quota,
            Claim: self._set_claim,
            Template: self._set_template,
            Slice: devices.set_slice,
            DeviceClass: devices.set_class,
            TaintRule: devices.set_rule,
        }
        self.node_changes = 0

    @property
    def behind(self) -> bool:
        stale = self._devices.identifiers.outdated or self._devices.stale or self._stale_pods or self._stale_controllers
        return bool(stale) or self._is_outdated()

    def put(self, record: Watched) -> None:
        if isinstance(record, ClaimRecord):
            self._setters[type(record)](record.key, record)
        elif setter := self._setters.get(type(record)):
            setter(key_of(record), record)
        else:
            self._sink.put(record)

    def remove(self, kind: type, key: str) -> None:
        if setter := self._setters.get(kind):
            setter(key, None)
        else:
            self._sink.remove(kind, key)

    def catching_up(self) -> Iterator[None]:
        """Recomputes whatever is stale. It yields after each small step, and records may change between steps."""
        devices = self._devices
        while self.behind:
            if devices.identifiers.outdated:
                devices.renew_identifiers()
            elif devices.stale:
                pool, nodes = devices.refresh_pool()
                for key in self._allocated_in.get(pool, ()):
                    self._stale_pods.update(pod.uid for pod in self._claim_index.users.of(key) if pod.node)
                for name in nodes:
                    if name in self._nodes:
                        self._pass(Node, name, with_devices(self._nodes[name], devices.inventories.get(name)))
                        self.node_changes += 1
            elif self._is_outdated():
                devices.renew_overlap()
                self._catalogued = devices.version, frozenset(self._plugin_resources)
                catalogue = Catalogue(devices, self._plugin_resources)
                self._claim_index.charging = Charging(catalogue, devices)
                self._warnings.set_classes(catalogue.complaints())
                self._stale_pods.update(self._pods)
                self._stale_controllers.update(self._controllers)
            elif self._stale_pods:
                self._pass_pod(self._pods[self._stale_pods.pop()])
            else:
                self._sink.put(self._claim_index.controller(self._controllers[self._stale_controllers.pop()]))
            yield

    def asked(self, pod: Pod, *, with_gang: bool = False) -> Pod:
        """Adds devices to a pod that the scheduler or the API server asks about. The watch need not have shown it."""
        return self._claim_index.pod(pod, asked=True, with_gang=with_gang)[0] if _may_claim(pod) else pod

    def lacks(self, pod: Pod) -> list[str]:
        """The names of the pod's ResourceClaims and templates that we have not seen."""
        unknown = (name for name in pod.claims if not (name.extended or self._claim_index.find(pod.namespace, name)))
        return [name.template or name.claim for name in unknown]

    def _is_outdated(self) -> bool:
        version, resources = self._catalogued
        plugins_changed = bool(self._devices.classes) and resources != self._plugin_resources.keys()
        return plugins_changed or version != self._devices.version

    def _pass(self, kind: type, key: str, record: Record | None) -> None:
        if record:
            self._sink.put(record)
        else:
            self._sink.remove(kind, key)

    def _set_node(self, name: str, node: Node | None) -> None:
        old = self._nodes.pop(name, None)
        self.node_changes += old != node
        for each, sign in ((node, 1), (old, -1)):
            for resource in filter(is_device, each.allocatable if each else ()):
                add_count(self._plugin_resources, resource, sign)
        if node:
            self._nodes[name] = node = old if old == node else node
        self._pass(Node, name, node and with_devices(node, self._devices.inventories.get(name)))

    def _set_controller(self, uid: str, controller: Controller | None) -> None:
        self._controllers.pop(uid, None)
        self._stale_controllers.discard(uid)
        if controller and _may_claim(controller):
            self._controllers[uid], controller = controller, self._claim_index.controller(controller)
        self._pass(Controller, uid, controller)

    def _set_pod(self, uid: str, pod: Pod | None) -> None:
        old, new = self._pods.get(uid), pod if pod and _may_claim(pod) else None
        if old != new:
            self._stale_pods.update(each.uid for each in self._claim_index.users.replace(old, new))
            self._stale_pods.discard(uid)
            for claim in claims_of(old) | claims_of(new):
                self._withhold(claim)
            if new:
                self._pods[uid] = new
                self._pass_pod(new)
            else:
                self._note(self._pods.pop(uid), None, by_template=False)
        if not new:
            self._pass(Pod, uid, pod)

    def _pass_pod(self, pod: Pod) -> None:
        resolved, warning = self._claim_index.pod(pod)
        self._note(pod, warning, by_template=self._claim_index.awaits_template(pod))
        self._sink.put(pod if resolved == pod else resolved)

    def _note(self, pod: Pod, warning: str | None, *, by_template: bool) -> None:
        self._warnings.set_pod(pod, warning)
        store_in(self._by_template, pod.namespace, pod.uid, pod if by_template else None)

    def _set_claim(self, key: str, claim: Claim | None) -> None:
        if (old := store(self._claim_index.claims, key, claim)) != claim:
            self._count(old, claim)
            self._stale_pods.update(pod.uid for pod in self._claim_index.users.of(key))
            self._withhold(key)

    def _count(self, old: Claim | Template | None, new: Claim | Template | None) -> None:
        for each, sign in ((new, 1), (old, -1)):
            if each is None:
                continue
            self._devices.identifiers.count_claim(each, sign)
            for result in each.allocated if isinstance(each, Claim) else ():
                add_count_in(self._allocated_in, (result.driver, result.pool), each.key, sign)

    def _withhold(self, key: str) -> None:
        """Keeps a claim's devices out of all shares while they are allocated to something other than a pod."""
        claim = self._claim_index.claims.get(key)
        new = (
            claim
            if claim and claim.allocated and not (claim.for_pods or self._claim_index.users.node_of(key))
            else None
        )
        if (old := store(self._withheld, key, new)) != new:
            for each, sign in ((old, -1), (new, 1)):
                for result in each.allocated if each else ():
                    self._devices.withhold(result, sign)

    def _set_template(self, key: str, template: Template | None) -> None:
        if (old := store(self._claim_index.templates, key, template)) != template:
            self._count(old, template)
            namespace = key.partition("/")[0]
            self._stale_pods.update(self._by_template.get(namespace, ()))
            self._stale_controllers.update(u for u, each in self._controllers.items() if each.namespace == namespace)

    def _set_quota(self, uid: str, quota: Quota | None) -> None:
        limiting = quota if quota and not (quota.ours or quota.scoped) and any(map(is_device, quota.enforced)) else None
        if (old := store(self._claim_index.quotas, uid, limiting)) != limiting and (either := limiting or old):
            self._stale_pods.update(self._by_template.get(either.namespace, ()))
        self._pass(Quota, uid, quota)


def _may_claim(record: Pod | Controller) -> bool:
    if isinstance(record, Controller) and record.gangs and record.gangs.startups:
        return True
    return bool(record.claims) or _asks_for_devices(record.shape)


@lru_cache(maxsize=16384)
def _asks_for_devices(shape: Shape) -> bool:
    return any(is_device(resource) for resource, _ in shape.request)
