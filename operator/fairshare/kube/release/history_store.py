"""The ConfigMaps that hold the usage history. The chart creates them empty, and an uninstall leaves them."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, replace

import msgspec

from fairshare.cluster.objects.core_v1 import Metadata
from fairshare.kube.api import Api, ignoring
from fairshare.kube.lease import LeaseMetadata, lease_path, read_lease
from fairshare.shares.history.calendar import month_of, month_span, months_in
from fairshare.shares.history.months import MONTHS_KEPT, months_of, unfiled
from fairshare.shares.history.record import Period, UsageRecord, between
from fairshare.shares.history.stored import UnreadableHistory, decode

KEY = "history.json.gz"
_SUFFIX = "-history"
_LABELS = "app.kubernetes.io/name=fairshare,app.kubernetes.io/component=history"


class _Named(msgspec.Struct):
    metadata: Metadata


class _ConfigMap(msgspec.Struct, rename="camel"):
    metadata: LeaseMetadata
    binary_data: dict[str, bytes] | None = None


@dataclass
class HistoryConfigMap:
    namespace: str
    name: str
    version: str = ""  # the ConfigMap's resourceVersion, as last read or written

    @property
    def path(self) -> str:
        return f"/api/v1/namespaces/{self.namespace}/configmaps/{self.name}"

    async def read(self, api: Api) -> UsageRecord:
        try:
            found = msgspec.json.decode(await api.request("GET", self.path), type=_ConfigMap)
            record = await asyncio.to_thread(decode, (found.binary_data or {}).get(KEY, b""))
        except (UnreadableHistory, msgspec.DecodeError) as error:
            raise UnreadableHistory(
                f"the history in ConfigMap {self.namespace}/{self.name} cannot be read: {error}; to start afresh, "
                "remove its binaryData"
            ) from error
        self.version = found.metadata.resource_version
        return record

    def patch(self, data: bytes) -> dict[str, object]:
        """A patch that stores `data`. The API server rejects it if the ConfigMap has changed since we last saw it."""
        return {"metadata": {"resourceVersion": self.version}, "binaryData": {KEY: data}}

    def written(self, answer: bytes) -> None:
        """Takes the new resourceVersion from the API server's answer to a patch."""
        self.version = msgspec.json.decode(answer, type=_ConfigMap).metadata.resource_version


def history_config_maps(namespace: str, installation: str) -> tuple[HistoryConfigMap, HistoryConfigMap]:
    """The ConfigMap of the current usage record, and that of the archive of older periods."""
    return HistoryConfigMap(namespace, installation + _SUFFIX), HistoryConfigMap(
        namespace, f"{installation}{_SUFFIX}-archive"
    )


def month_config_map(namespace: str, installation: str, month: int) -> HistoryConfigMap:
    """The months take turns in a few ConfigMaps, so that the operator needs no right to create or delete one."""
    return HistoryConfigMap(namespace, f"{installation}{_SUFFIX}-month-{month % MONTHS_KEPT}")


async def find_records(api: Api) -> list[tuple[str, str]]:
    """The namespace and name of each installation that has a usage history, even if it has been uninstalled."""
    pages = api.pages("/api/v1/configmaps", _Named, params={"labelSelector": _LABELS})
    found = [each.metadata async for page in pages for each in page.items]
    return [(each.namespace, each.name.removesuffix(_SUFFIX)) for each in found if each.name.endswith(_SUFFIX)]


async def read_recent(api: Api, namespace: str, installation: str, now: float) -> UsageRecord:
    """The record up to `now`, with the archive's periods in front of its own."""
    current, archive = history_config_maps(namespace, installation)
    # Read the record first, so that a period being moved out of it is not missed.
    record = await current.read(api)
    renewed = (await read_lease(api, lease_path(namespace, installation))).spec.renew_time
    record = record.resumed(renewed.timestamp() if renewed else 0, now, None).until(now, None)
    return replace(record, periods=tuple(record.following((await archive.read(api)).periods)))


async def read_periods(api: Api, namespace: str, installation: str, now: float) -> Sequence[Period]:
    return (await read_recent(api, namespace, installation, now)).periods


async def read_days(
    api: Api, namespace: str, installation: str, recent: Sequence[Period], start: float, end: float
) -> list[Period]:
    """The days of each month from `start` up to `end`, and then what `recent` has of them that is not yet filed."""
    months, stored = months_in(start, end), list[Period]()
    for month in months[-MONTHS_KEPT:]:
        with ignoring(404):  # the last release has none
            stored += (await month_config_map(namespace, installation, month).read(api)).periods
    kept = {month_of(day.start) for day in stored}.union(months_of(recent))
    periods: list[Period] = []
    for month in sorted(filter(months.__contains__, kept)):
        days = between(stored, *month_span(month))
        periods += [*days, *unfiled(days, recent, month)]
    return periods
