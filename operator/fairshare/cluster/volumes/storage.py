"""The cluster's volumes, and what they say of where a pod can run."""

from collections.abc import Iterator

from fairshare.cluster.records import OWN_VOLUME, Pod
from fairshare.cluster.totals import add_count
from fairshare.cluster.volumes.records import Driver, NodeDrivers, StorageRecord, Volume, VolumeClaim


class Storage:
    """An object that is missing makes a pod unknown, so it does no harm if a kind cannot be read."""

    def __init__(self) -> None:
        self.claims: dict[str, VolumeClaim] = {}
        self.volumes: dict[str, Volume] = {}
        self.drivers: dict[str, Driver] = {}
        self.node_drivers: dict[str, NodeDrivers] = {}
        self._volumes_of: dict[str, int] = {}  # by driver
        self._limits: dict[str, dict[float, int]] = {}  # by driver: how many nodes have each

    def count(self, record: StorageRecord, sign: int) -> None:
        """A record comes or goes."""
        if isinstance(record, Volume):
            add_count(self._volumes_of, record.driver, sign)
        elif isinstance(record, NodeDrivers):
            for driver, limit in record.limits:
                add_count(self._limits.setdefault(driver, {}), limit, sign)
                if not self._limits[driver]:
                    del self._limits[driver]

    def bound_to(self, pod: Pod) -> Iterator[Volume]:
        """The volumes of those of its claims that are bound."""
        for name in pod.ties.volumes:
            if (claim := self.claims.get(f"{pod.namespace}/{name}")) and claim.volume in self.volumes:
                yield self.volumes[claim.volume]

    def is_required(self, driver: str) -> bool:
        """Whether its volumes can be mounted only on the nodes that we know to have it."""
        return driver in self._limits and driver in self.drivers and self.drivers[driver].required

    def has_driver(self, node: str, driver: str) -> bool:
        return node in self.node_drivers and any(name == driver for name, _ in self.node_drivers[node].limits)

    def why_unknown(self, pod: Pod) -> str:
        for name in pod.ties.volumes:
            if name != OWN_VOLUME and (why := self._why_unknown(f"{pod.namespace}/{name}")):
                return f"its volume {name} {why}"
        return ""

    def _why_unknown(self, name: str) -> str:
        if (claim := self.claims.get(name)) is None or claim.unknown:
            return claim.unknown if claim else "was not found"
        if (volume := self.volumes.get(claim.volume)) is None or volume.unknown:
            return volume.unknown if volume else "is bound to a PersistentVolume that was not found"
        if not volume.driver:
            return ""
        if volume.driver not in self.drivers or volume.driver not in self._limits:
            return "has a CSI driver that was not found"
        # We do not follow what is attached where, so a limit is ruled out only if one node could attach them all.
        if self._volumes_of[volume.driver] > min(self._limits[volume.driver]):
            return "counts against a limit on the volumes of a node"
        return ""
