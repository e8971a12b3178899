"""Removes the objects that the operator keeps in namespaces."""

from collections.abc import AsyncIterator, Container
from datetime import UTC, datetime
from functools import partial

from fairshare import names
from fairshare.cluster.parsing.controllers import Controller
from fairshare.kube import sources
from fairshare.kube.api import ListPage
from fairshare.kube.retrying_client import Client, path_of, with_retries
from fairshare.runtime.writing.fair_shares import API_VERSION

_NAMED = f"metadata.name={names.OBJECT_NAME}"
_OURS = f"{names.MANAGED_BY_LABEL}={names.MANAGED_BY}"


async def remove_quotas(client: Client, only: Container[str] | None = None) -> set[str]:
    """Deletes our ResourceQuotas, and returns the namespaces that had one."""
    return await _remove(client, "/api/v1", "resourcequotas", only)


async def remove_all(client: Client) -> set[str]:
    """Deletes our ResourceQuotas, LimitRanges and FairShares, and returns the namespaces that had any.

    Quotas go first, because a quota without the LimitRange's default requests would refuse pods.
    """
    return (
        await remove_quotas(client)
        | await _remove(client, "/api/v1", "limitranges")
        | await _remove(client, f"/apis/{API_VERSION}", "fairshares")
    )


async def wake_controllers(client: Client, namespaces: Container[str]) -> None:
    """Annotates controllers that lack pods, so that those our quota refused skip a back-off of up to 16 minutes."""
    stamp = datetime.now(UTC).isoformat(timespec="milliseconds")
    for source in sources.CONTROLLERS:
        for controller in await with_retries(partial(_short_of_pods, client, source, namespaces)):
            path = f"/apis/{source.group}/v1/namespaces/{controller.namespace}/{source.plural}/{controller.name}/status"
            await client.patch(path, {"metadata": {"annotations": {names.RETRY_ANNOTATION: stamp}}})


async def _short_of_pods(client: Client, source: sources.Source, namespaces: Container[str]) -> list[Controller]:
    pages: AsyncIterator[ListPage[object]] = client.api.pages(source.path, source.object_type)
    records = [source.read(item) async for page in pages for item in page.items]
    return [record for record in records if isinstance(record, Controller) and record.namespace in namespaces]


async def _remove(client: Client, prefix: str, plural: str, only: Container[str] | None = None) -> set[str]:
    namespaces = set()
    for obj in await client.items(f"{prefix}/{plural}", fieldSelector=_NAMED, labelSelector=_OURS):
        metadata = obj["metadata"]
        if "deletionTimestamp" not in metadata and (only is None or metadata["namespace"] in only):
            await client.delete(path_of(prefix, plural, obj), uid=metadata["uid"])
            namespaces.add(metadata["namespace"])
    return namespaces
