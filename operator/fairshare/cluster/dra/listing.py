"""Runs DraResolver over a fixed list of records, such as a dump."""

from collections.abc import Iterable

from fairshare.cluster.dra.resolver import DraResolver, Watched
from fairshare.cluster.records import Pod
from fairshare.cluster.snapshot import Complaint
from fairshare.cluster.state import Record, key_of


class Listing:
    """Turns the `watched` records into ordinary `records` with devices added, in their original order."""

    def __init__(self, watched: Iterable[Watched]) -> None:
        self.complaints: dict[tuple[str, str], Complaint] = {}
        self._records: dict[tuple[object, str], Record] = {}
        resolver = DraResolver(self)
        for record in watched:
            resolver.put(record)
        for _ in resolver.catching_up():
            pass
        self.records = list(self._records.values())
        pods = (record for record in self.records if isinstance(record, Pod))
        self.lacking = [(pod, names) for pod in pods if pod.claims and (names := resolver.lacks(pod))]

    def put(self, record: Record) -> None:
        self._records[type(record), key_of(record)] = record

    def remove(self, kind: type, key: str) -> None:
        del self._records[kind, key]
