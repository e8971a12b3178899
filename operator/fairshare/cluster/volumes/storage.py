"""The cluster's volumes, and how they restrict the nodes on which a pod can run."""

from typing import Any, NamedTuple

from fairshare.cluster.pods.counts import add_count, add_count_in
from fairshare.cluster.pods.pod_sets import PodSet
from fairshare.cluster.records import OWN_VOLUME, Placement, Pod
from fairshare.cluster.volumes.storage_records import (
    Driver,
    NodeDrivers,
    StorageClass,
    StorageRecord,
    Volume,
    VolumeClaim,
)

_MOST_COMPARED = 1000  # the most pods of one pod set whose ephemeral claims a cycle compares


class Mounts(NamedTuple):
    """What volumes require of a node. Unless `unknown` is set, kube-scheduler requires nothing more for them."""

    placements: tuple[Placement, ...] = ()
    drivers: tuple[str, ...] = ()  # the CSI drivers that the node must have
    unknown: str = ""


class Storage:
    """Holds the storage records.

    If an object is missing, the pod's volume counts as `unknown` and kube-scheduler decides. So it does no harm if the
    operator cannot read one of these kinds.
    """

    def __init__(self) -> None:
        self.claims: dict[str, VolumeClaim] = {}
        self.volumes: dict[str, Volume] = {}
        self.classes: dict[str, StorageClass] = {}
        self.drivers: dict[str, Driver] = {}
        self.node_drivers: dict[str, NodeDrivers] = {}
        self.records: dict[type, Any] = {
            VolumeClaim: self.claims,
            Volume: self.volumes,
            StorageClass: self.classes,
            Driver: self.drivers,
            NodeDrivers: self.node_drivers,
        }
        self._volumes_of: dict[str, int] = {}  # how many PersistentVolumes each driver has
        self._spare: dict[str, int] = {}  # by class: volumes that no claim has
        self._unbound: dict[str, int] = {}  # by class: claims that are yet to get a volume
        self._users: dict[str, int] = {}  # by claim: waiting pods that name it
        self._limits: dict[str, dict[float, int]] = {}  # by driver: how many nodes have each volume limit

    def count(self, record: StorageRecord | None, sign: int) -> None:
        """Adds a record to the counts, or subtracts it."""
        if isinstance(record, Volume):
            add_count(self._volumes_of, record.driver, sign)
            add_count(self._spare, record.spare_in, sign)
        elif isinstance(record, VolumeClaim):
            add_count(self._unbound, record.storage_class, sign)
        elif isinstance(record, NodeDrivers):
            for driver, limit in record.limits:
                add_count_in(self._limits, driver, limit, sign)

    def count_user(self, pod: Pod, sign: int) -> None:
        """Adds a waiting pod to the users of its claims, or subtracts it."""
        for name in pod.constraints.volumes:
            add_count(self._users, f"{pod.namespace}/{name}", sign)

    def has_driver(self, node: str, driver: str) -> bool:
        return node in self.node_drivers and any(name == driver for name, _ in self.node_drivers[node].limits)

    def mounts(self, pod: Pod, pod_set: PodSet | None) -> Mounts:
        """What all the pod's volumes require of a node, with `unknown` as a clause about the pod.

        The answer holds for every pod of `pod_set`.
        """
        found = [
            (name, self._named(f"{pod.namespace}/{name}")) for name in pod.constraints.volumes if name != OWN_VOLUME
        ]
        found += [(name, self._ephemeral_of_all(name, pod, pod_set)) for name in pod.constraints.ephemeral]
        return Mounts(
            tuple(placement for _, each in found for placement in each.placements),
            tuple(driver for _, each in found for driver in each.drivers),
            next((f"its volume {name} {each.unknown}" for name, each in found if each.unknown), ""),
        )

    def _named(self, name: str) -> Mounts:
        if (claim := self.claims.get(name)) is None or claim.unknown:
            return Mounts(unknown=claim.unknown if claim else "was not found")
        if claim.exclusive:
            return Mounts(unknown="is for one pod at a time")
        # Several pods wait for this unbound claim. The node that the first gets would decide where the others can go.
        if not (claim.volume or claim.selected) and self._users.get(name, 0) > 1:
            return Mounts(unknown="is not bound, and other pods wait for it too")
        return self._bound(claim, by_zones=True) if claim.volume else self._to_provision(claim)

    def _ephemeral_of_all(self, volume: str, pod: Pod, pod_set: PodSet | None) -> Mounts:
        if pod_set and len(pod_set) > _MOST_COMPARED:
            return Mounts(unknown="is ephemeral, and too many pods like it wait")
        own = self._ephemeral(volume, pod)
        for other in (*pod_set.open, *pod_set.gated) if pod_set else ():
            if self._ephemeral(volume, other) != own:
                return Mounts(unknown=own.unknown or "may not allow the same nodes as those of the pods like it")
        return own

    def _ephemeral(self, volume: str, pod: Pod) -> Mounts:
        """What a generic ephemeral volume requires. kube-scheduler ignores its zone labels and access modes."""
        if (claim := self.claims.get(f"{pod.namespace}/{pod.name}-{volume}")) is None or claim.unknown:
            return Mounts(unknown=claim.unknown if claim else "was not found")
        if pod.uid not in claim.owner:
            return Mounts(unknown="has a claim that was not made for this pod")
        return self._bound(claim, by_zones=False) if claim.volume else self._to_provision(claim)

    def _bound(self, claim: VolumeClaim, *, by_zones: bool) -> Mounts:
        if (volume := self.volumes.get(claim.volume)) is None or volume.unknown:
            return Mounts(unknown=volume.unknown if volume else "is bound to a PersistentVolume that was not found")
        return self._by_driver(volume.driver, volume.affinity + (volume.zones if by_zones else ()))

    def _to_provision(self, claim: VolumeClaim) -> Mounts:
        if (of := self.classes.get(claim.storage_class)) is None or of.unknown:
            return Mounts(unknown=of.unknown if of else "has a StorageClass that was not found")
        if of.driver in self.drivers and self.drivers[of.driver].tracks_capacity:
            return Mounts(unknown="is not bound, and its driver tracks storage capacity")
        # Until it has selected a node, kube-scheduler prefers an existing unclaimed volume, which may be anywhere.
        if of.topologies and of.name in self._spare and not claim.selected:
            return Mounts(unknown="is not bound, and may get a volume outside its class's topologies")
        return self._by_driver(of.driver, of.topologies + claim.selected)

    def _by_driver(self, driver: str, placements: tuple[Placement, ...]) -> Mounts:
        if not driver:
            return Mounts(placements)
        if driver not in self.drivers or driver not in self._limits:
            return Mounts(placements, unknown="has a CSI driver that was not found")
        # We do not track which volumes are attached to which node. So the attach limit can be ignored only if all of
        # the driver's volumes, present and to come, are within the lowest limit of any node.
        to_come = sum(self._unbound.get(name, 0) for name, each in self.classes.items() if each.driver == driver)
        is_limited = self._volumes_of.get(driver, 0) + to_come > min(self._limits[driver])
        required = (driver,) if self.drivers[driver].required else ()
        return Mounts(placements, required, "counts against a limit on the volumes of a node" if is_limited else "")
