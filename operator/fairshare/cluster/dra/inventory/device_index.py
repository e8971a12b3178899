"""Works out each node's devices from ResourceSlices, DeviceClasses and DeviceTaintRules."""

from collections import Counter, defaultdict
from functools import lru_cache

from msgspec.structs import replace

from fairshare.cluster.cel.selectors import selects
from fairshare.cluster.dra.inventory.identifiers import Identifiers
from fairshare.cluster.dra.inventory.overlap import Overlap, overlap_of
from fairshare.cluster.dra.inventory.parts import parts_of
from fairshare.cluster.dra.resource_records import AllocationResult, DeviceClass, PoolKey, Slice, TaintRule
from fairshare.cluster.matching.device_parts import has_counters, in_use, most_at_once, whole_devices, whole_resource
from fairshare.cluster.objects.accelerators import is_accelerator
from fairshare.cluster.pods.counts import add_count, add_count_in, store, store_in
from fairshare.cluster.records import DeviceKind, DevicePart, Inventory, Taint, Traits, inventory

_NO_NODE = ""  # devices that we do not model are filed under this node name


class DeviceIndex:
    """The cluster's DRA devices.

    A change only marks resource pools as stale. Each call of `refresh_pool` recomputes one stale pool, and returns that
    pool and the nodes that it affects.
    """

    def __init__(self) -> None:
        self.classes: dict[str, DeviceClass] = {}
        self.inventories: dict[str, Inventory] = {}  # by node
        self.inventory_counts: dict[Inventory, int] = {}  # how many nodes have each inventory
        self.overlap = Overlap()
        self.identifiers = Identifiers()
        self.stale: set[PoolKey] = set()
        self.version = 0  # rises when the classes, the keys of `inventory_counts`, or `unmodelled` change
        self._rules: dict[str, TaintRule] = {}
        self._slices: dict[str, Slice] = {}
        self._pools: dict[PoolKey, dict[str, Slice]] = {}
        self._kinds: dict[PoolKey, dict[str, DeviceKind]] = {}  # by the device's name
        self._on_node: dict[str, dict[PoolKey, Inventory]] = {}  # by node and pool: the pool's devices on the node
        self._nodes: dict[PoolKey, tuple[str, ...]] = {}
        self._withheld: dict[PoolKey, dict[str, int]] = {}
        self._unmodelled: dict[DeviceKind, int] = {}  # how many pools have each kind
        self._kind = lru_cache(maxsize=8192)(self._classify)

    @property
    def unmodelled(self) -> list[DeviceKind]:
        return list(self._unmodelled)

    def kind_of(self, result: AllocationResult) -> DeviceKind | None:
        return self._kinds.get((result.driver, result.pool), {}).get(result.device)

    def set_class(self, name: str, record: DeviceClass | None) -> None:
        if self.classes.get(name) != record:
            self.classes = {key: each for key, each in self.classes.items() if key != name}
            self.classes |= {name: record} if record else {}
            self._kind.cache_clear()
            self.identifiers.outdated = True
            self.stale.update(self._pools)
            self.version += 1

    def set_rule(self, name: str, record: TaintRule | None) -> None:
        if (old := store(self._rules, name, record)) != record:
            self.stale.update(pool for rule in (old, record) if rule for pool in self._pools if _covers(rule, pool))

    def set_slice(self, name: str, record: Slice | None) -> None:
        if self._slices.get(name) == record:
            return
        old = store(self._slices, name, record)
        for each, sign in ((old, -1), (record, 1)):
            if each:
                store_in(self._pools, each.pool, name, each if sign > 0 else None)
                self.stale.add(each.pool)
                self.identifiers.count_slice(each, sign)

    def withhold(self, result: AllocationResult, sign: int) -> None:
        """Takes a device out of its node's inventory, or puts it back. It is for devices allocated to no pod."""
        pool = result.driver, result.pool
        add_count_in(self._withheld, pool, result.device, sign)
        self.stale.add(pool)

    def renew_identifiers(self) -> None:
        if self.identifiers.choose(self.classes.values()):
            self.stale.update(self._pools)

    def renew_overlap(self) -> None:
        """Recomputes which classes overlap. Call it only while no pool is stale."""
        old, self.overlap = (
            self.overlap,
            overlap_of(self.classes, {k for each in self.inventory_counts for k, _ in each.kinds}),
        )
        if replace(old, wider={}) != replace(self.overlap, wider={}):
            self.stale.update(self._pools)

    def refresh_pool(self) -> tuple[PoolKey, set[str]]:
        pool = self.stale.pop()
        rules, withheld = [r for r in self._rules.values() if _covers(r, pool)], self._withheld.get(pool, {})
        kinds: dict[str, DeviceKind] = {}
        by_node: dict[str, Counter[DeviceKind]] = defaultdict(Counter)
        nodes: set[str] = set()
        slices = self._newest_complete(pool)
        devices = list({device.name: device for each in slices for device in each.devices}.values())
        parts = parts_of(pool[1], devices, tuple(counters for each in slices for counters in each.counter_sets))
        for device in devices:
            added = {rule.taint for rule in rules if rule.device in (None, device.name)}
            taints = tuple(sorted(added.union(device.taints))) if added else device.taints
            kinds[device.name] = self._kind(self.identifiers.traits_of(device), taints, parts[device.name])
            nodes.add(device.node)
        used = in_use((kinds[name], ()) for name in withheld if name in kinds)
        for device in devices:
            kind = kinds[device.name]
            # The rest of a shared device's capacity is still for pods.
            if kind.classes and (kind.part.capacities or device.name not in withheld) and has_counters(kind, used):
                by_node[_NO_NODE if kind.unmodelled else device.node][kind] += 1
        self._count_unmodelled(kinds, 1)
        self._count_unmodelled(self._kinds.pop(pool, {}), -1)
        touched = nodes.union(self._nodes.pop(pool, ())) - {_NO_NODE}
        if kinds:
            self._kinds[pool], self._nodes[pool] = kinds, tuple(nodes)
        for node in touched:
            self._set_on_node(node, pool, by_node.get(node))
        return pool, touched

    def _newest_complete(self, pool: PoolKey) -> list[Slice]:
        generations: dict[int, list[Slice]] = defaultdict(list)
        for _, each in sorted(self._pools.get(pool, {}).items()):
            generations[each.generation].append(each)
        complete = [number for number, slices in generations.items() if len(slices) >= slices[0].siblings]
        return generations[max(complete)] if complete else []

    def _classify(self, traits: Traits, taints: tuple[Taint, ...], part: DevicePart | str) -> DeviceKind:
        classes = (name for name, each in self.classes.items() if all(selects(e, traits) for e in each.selectors))
        if isinstance(part, str):
            return DeviceKind(traits, taints, frozenset(classes), unmodelled=part)
        return DeviceKind(traits, taints, frozenset(classes), part=part)

    def _count_unmodelled(self, kinds: dict[str, DeviceKind], sign: int) -> None:
        """Counts unmodelled kinds. Kinds in no class count too, as a class's selector may be one we cannot evaluate."""
        before = len(self._unmodelled)
        for kind in {kind for kind in kinds.values() if kind.unmodelled or not kind.classes}:
            add_count(self._unmodelled, kind, sign)
        self.version += len(self._unmodelled) != before

    def _set_on_node(self, node: str, pool: PoolKey, counts: Counter[DeviceKind] | None) -> None:
        store_in(self._on_node, node, pool, self._inventory(counts) if counts else None)
        old = self.inventories.pop(node, None)
        if node in self._on_node:
            by_pool = (Counter(dict(each.kinds)) for each in self._on_node[node].values())
            self.inventories[node] = new = self._inventory(sum(by_pool, Counter()))
            self.version += new not in self.inventory_counts
            add_count(self.inventory_counts, new, 1)
        if old:
            add_count(self.inventory_counts, old, -1)
            self.version += old not in self.inventory_counts

    def _inventory(self, counts: Counter[DeviceKind]) -> Inventory:
        counted: dict[str, Counter[DeviceKind]] = defaultdict(Counter)
        wholes: dict[str, Counter[DeviceKind]] = defaultdict(Counter)
        for kind, count in counts.items():
            # Another pool of the node may still be stale, and refer to a class that has been deleted.
            own = [self.classes[name].resource for name in kind.classes if name in self.classes]
            for resource in (*own, *filter(None, map(self.overlap.common.get, kind.classes))):
                counted[resource][kind] = count
            if kind.traits.driver in self.overlap.with_parts:
                wholes[whole_resource(kind)][kind] = count
        amounts = {resource: most_at_once(each.items()) for resource, each in counted.items()}
        amounts |= {resource: whole_devices(each.items()) for resource, each in wholes.items()}
        as_wholes = {kind for resource, each in wholes.items() if is_accelerator(resource) for kind in each}
        repeated = frozenset(r for r, each in counted.items() if r in self.overlap.repeated or each.keys() <= as_wholes)
        return inventory(frozenset(counts.items()), tuple(sorted(amounts.items())), repeated)


def _covers(rule: TaintRule, pool: PoolKey) -> bool:
    return rule.driver in (None, pool[0]) and rule.pool in (None, pool[1])
