"""UsageRecords: each namespace's copy of its own use, with one object for each month."""

from collections.abc import AsyncIterator

import msgspec

from fairshare import names
from fairshare.cluster.objects.core_v1 import Identity
from fairshare.kube.api import Api
from fairshare.shares.history.calendar import month_name
from fairshare.shares.history.record import UsageRecord
from fairshare.shares.history.stored import UnreadableHistory, decode

MONTH_LABEL = f"{names.GROUP}/month"
COMPLETE_LABEL = f"{names.GROUP}/complete"  # "true" once the month is over and the copy has all of it
_API_VERSION = f"{names.GROUP}/v1alpha1"
_OURS = f"{names.MANAGED_BY_LABEL}={names.MANAGED_BY}"
_PAGE_SIZE = 50


class _Named(msgspec.Struct):
    metadata: Identity


class _Stored(_Named):
    data: bytes = b""


def path_of(namespace: str, name: str) -> str:
    return f"{_collection(namespace)}/{name}"


def _collection(namespace: str) -> str:
    return f"/apis/{_API_VERSION}/namespaces/{namespace}/usagerecords"


def object_of(month: int, data: bytes, *, complete: bool) -> dict[str, object]:
    name = month_name(month)
    labels = {names.MANAGED_BY_LABEL: names.MANAGED_BY, MONTH_LABEL: name, COMPLETE_LABEL: str(complete).lower()}
    return {
        "apiVersion": _API_VERSION,
        "kind": "UsageRecord",
        "metadata": {"name": name, "labels": labels},
        "data": data,
    }


async def find_copies(api: Api, selector: str) -> AsyncIterator[Identity]:
    params: dict[str, str | int] = {"labelSelector": f"{_OURS},{selector}", "limit": _PAGE_SIZE}
    async for page in api.pages(f"/apis/{_API_VERSION}/usagerecords", _Named, params=params):
        for item in page.items:
            yield item.metadata


async def read_copies(api: Api, namespace: str) -> list[UsageRecord]:
    copies = []
    async for page in api.pages(_collection(namespace), _Stored, params={"labelSelector": _OURS}):
        for item in page.items:
            try:
                copies.append(decode(item.data))
            except UnreadableHistory as error:
                raise UnreadableHistory(f"UsageRecord {item.metadata.path} cannot be read: {error}") from error
    return copies
