"""What someone may read who has only the view role in one namespace."""

import asyncio
from typing import TypeVar
from urllib.parse import quote

import msgspec

from fairshare.cluster.objects.core_v1 import PodObject
from fairshare.cluster.records import Pod
from fairshare.kube.api import Api, ApiError, Credentials
from fairshare.kube.sources import PODS
from fairshare.kube.stored_json import decode
from fairshare.reports.namespace_report import NamespaceReport
from fairshare.reports.statuses.fair_share_status import report_from
from fairshare.runtime.writing.fair_shares import FairShareObject, path_of

Item = TypeVar("Item")


def read_report(credentials: Credentials, namespace: str) -> NamespaceReport | None:
    found = asyncio.run(_get(credentials, path_of(namespace), FairShareObject))
    status = found.status if found and found.ours else None
    return report_from(namespace, status) if status else None


def read_pod(credentials: Credentials, namespace: str, name: str) -> PodObject | None:
    return asyncio.run(_get(credentials, f"/api/v1/namespaces/{namespace}/pods/{quote(name, safe='')}", PodObject))


def read_pods(credentials: Credentials, namespace: str) -> list[Pod]:
    """The namespace's unfinished pods, or an empty list if the caller may not list them."""

    async def read() -> list[Pod]:
        async with Api(credentials) as api:
            pages = api.pages(f"/api/v1/namespaces/{namespace}/pods", PodObject, params=PODS.params)
            return [pod async for page in pages for item in page.items if isinstance(pod := PODS.read(item), Pod)]

    try:
        return asyncio.run(read())
    except ApiError as error:
        if error.status != 403:
            raise
        return []


async def _get(credentials: Credentials, path: str, kind: type[Item]) -> Item | None:
    async with Api(credentials) as api:
        try:
            return decode(msgspec.json.Decoder(kind), await api.request("GET", path))
        except ApiError as error:
            if error.status != 404:
                raise
            return None
        except msgspec.DecodeError as error:
            raise ApiError(f"{credentials.server}{path} is not a Kubernetes object ({error})") from error
