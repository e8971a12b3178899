"""Records from a live cluster. This only reads."""

import asyncio
from functools import partial

from fairshare.cli.inputs.past_use import read_past
from fairshare.cli.inputs.reading import KINDS, Reading
from fairshare.cluster.dra.resolver import Watched
from fairshare.kube import sources
from fairshare.kube.api import Api, ApiError, Credentials
from fairshare.kube.decoding import see
from fairshare.kube.lease import lease_path, read_lease
from fairshare.kube.release.installation import Installation, list_operators
from fairshare.kube.sources import Source
from fairshare.runtime.leading.leadership import DRAINS_ANNOTATION
from fairshare.runtime.watching.view import params_of

_ESSENTIAL = (sources.NODES, sources.NAMESPACES, sources.PODS)
_ATTEMPTS = 3
_LONGEST_WAIT_SECONDS = 5.0


def read_live(credentials: Credentials) -> Reading:
    return asyncio.run(_read(credentials))


async def _read(credentials: Credentials) -> Reading:
    reading = Reading()
    listed: list[Watched] = []
    forbidden: list[str] = []
    unseen: list[str] = []
    async with Api(credentials) as api:
        for source in KINDS.values():
            try:
                records = await _list(api, source, reading)
            except ApiError as error:
                if source.is_absent(error.status):
                    continue
                if source in _ESSENTIAL or error.status != 403:
                    raise
                (unseen if source.optional else forbidden).append(source.name)
                continue
            listed += records
        reading.take(listed)
        reading.operators = await list_operators(api)
        reading.past = await read_past(api, reading.installation, reading.warnings.append)
        reading.reservations = await _reservations(api, reading.installation)
    if unseen:
        reading.warnings.append(f"you may not list {', '.join(unseen)}; if there are any, these shares may be wrong")
    if forbidden:
        reading.warnings.append(
            f"you may not list {', '.join(forbidden)}, so their gangs and missing replicas may not be counted"
        )
    return reading


async def _reservations(api: Api, installed: Installation | None) -> str:
    """The leader's reservations, from its Lease. Without them, our cycle makes its own, usually the same ones."""
    if not (installed and installed.enforcement == "full"):
        return ""
    try:
        lease = await read_lease(api, lease_path(installed.namespace, installed.name))
    except ApiError as error:
        if error.status != 403:
            raise
        return ""
    return lease.metadata.annotations.get(DRAINS_ANNOTATION, "")


async def _list(api: Api, source: Source, reading: Reading, attempts: int = _ATTEMPTS) -> list[Watched]:
    try:
        pages, reader = api.raw_pages(source.path, params=params_of(source)), partial(reading.read, source)
        found = (see(source, text, reader) async for page in pages for text in page.items)
        kept = [seen async for seen in found if seen.record or seen.fault]
    except ApiError as error:
        # List again from the start if the continue token expired (410) or the API server is busy (429).
        if error.status not in (410, 429) or attempts == 1:
            raise
        await asyncio.sleep(min(error.retry_after or 0, _LONGEST_WAIT_SECONDS))
        return await _list(api, source, reading, attempts - 1)
    if unreadable := [seen for seen in kept if seen.fault]:
        first, more = unreadable[0], f" (like {len(unreadable) - 1} more)" if unreadable[1:] else ""
        loss = "only its requests count" if first.record else "it is left out"
        reading.warnings.append(f"{source.kind} {first.metadata.path}{more} cannot be read, so {loss}: {first.fault}")
    return [seen.record for seen in kept if seen.record]
