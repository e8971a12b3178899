"""The two ConfigMaps that hold the usage history. The chart creates them empty, and an uninstall leaves them."""

import asyncio
from dataclasses import dataclass

import msgspec

from fairshare.cluster.objects.core_v1 import Metadata
from fairshare.kube.api import Api
from fairshare.kube.lease import LeaseMetadata, lease_path, read_lease
from fairshare.shares.history.record import Period, UsageRecord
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
    """One of the two ConfigMaps."""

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


async def find_records(api: Api) -> list[tuple[str, str]]:
    """The namespace and name of each installation that has a usage history, even if it has been uninstalled."""
    pages = api.pages("/api/v1/configmaps", _Named, params={"labelSelector": _LABELS})
    found = [each.metadata async for page in pages for each in page.items]
    return [(each.namespace, each.name.removesuffix(_SUFFIX)) for each in found if each.name.endswith(_SUFFIX)]


async def read_periods(api: Api, namespace: str, installation: str, now: float) -> list[Period]:
    current, archive = history_config_maps(namespace, installation)
    # Read the record before the archive, so that a period being moved from one to the other is not missed.
    record = await current.read(api)
    renewed = (await read_lease(api, lease_path(namespace, installation))).spec.renew_time
    record = record.resumed(renewed.timestamp() if renewed else 0, now, None).until(now, None)
    return record.following((await archive.read(api)).periods)
