"""What someone may read who has only the view role in one namespace."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any, TypeVar
from urllib.parse import quote

import msgspec

from fairshare.cli.inputs.reading import Reading, scheduler_message
from fairshare.cluster.objects.core_v1 import NamespaceObject, PodObject
from fairshare.cluster.parsing import core_kinds
from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.records import Pod
from fairshare.cluster.teams.users import UserRule, read_user_rule
from fairshare.errors import FairshareError
from fairshare.kube.api import Api, ApiError, Credentials, ListPage, ignoring
from fairshare.kube.sources import CONTROLLERS, OWNERS, PODS, Source
from fairshare.kube.stored_json import decode
from fairshare.reports.namespace_report import NamespaceReport
from fairshare.reports.statuses.fair_share_status import report_from
from fairshare.runtime.writing.fair_shares import FairShareObject, path_of

Item = TypeVar("Item")

LEAVES_OUT = "you may not list the cluster's nodes and pods, so this leaves out other namespaces"


def read_report(credentials: Credentials, namespace: str) -> NamespaceReport | None:
    found = asyncio.run(_get(credentials, path_of(namespace), FairShareObject))
    status = found.status if found and found.ours else None
    return report_from(namespace, status) if status else None


def required_report(credentials: Credentials, namespace: str) -> NamespaceReport:
    """For a command that has nothing else to show to someone who may not list the cluster."""
    lacking = "you may not list the cluster's nodes, namespaces and pods"
    try:
        report = read_report(credentials, namespace)
    except ApiError as error:
        if error.status != 403:
            raise
        raise FairshareError(
            f"{lacking}, nor get fairshares in namespace {namespace}; name your own with -n, or ask for the view role"
        ) from error
    if report is None:
        raise FairshareError(f"{lacking}, and namespace {namespace} has no FairShare; name one with a weight with -n")
    return report


def read_users(credentials: Credentials, report: NamespaceReport | None) -> UserRule | None:
    """How the namespace is shared among users, if its FairShare lists any and its annotations can be read."""
    if report and report.users:
        with ignoring(403):
            if found := asyncio.run(_get(credentials, f"/api/v1/namespaces/{report.name}", NamespaceObject)):
                return read_user_rule(core_kinds.read_namespace(found), managed=True)[0]
    return None


def read_pod(credentials: Credentials, namespace: str, name: str) -> PodObject | None:
    return asyncio.run(_get(credentials, f"/api/v1/namespaces/{namespace}/pods/{quote(name, safe='')}", PodObject))


def read_pods(credentials: Credentials, namespace: str) -> list[Pod]:
    """The namespace's unfinished pods, or an empty list if the caller may not list them."""
    with ignoring(403):
        return [pod for item in _list(credentials, namespace, PODS) if isinstance(pod := PODS.read(item), Pod)]
    return []


def read_namespace(credentials: Credentials, namespace: str) -> Reading:
    """The namespace's unfinished pods, and the owners that may put them in gangs, as far as those can be listed."""
    reading = Reading()
    for item in _list(credentials, namespace, PODS):
        if isinstance(pod := PODS.read(item), Pod):
            reading.records.append(pod)
            reading.scheduler_said[pod.uid] = scheduler_message(item)
    for source in (*CONTROLLERS, *OWNERS):
        with ignoring(403, 404):
            owners = map(source.read, _list(credentials, namespace, source))
            reading.records += [owner for owner in owners if isinstance(owner, Controller)]
    return reading


def _list(credentials: Credentials, namespace: str, source: Source) -> list[Any]:
    async def read() -> list[Any]:
        path = f"{source.path.removesuffix(source.plural)}namespaces/{namespace}/{source.plural}"
        async with Api(credentials) as api:
            pages: AsyncIterator[ListPage[Any]] = api.pages(path, source.object_type, params=source.params)
            return [item async for page in pages for item in page.items]

    return asyncio.run(read())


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
