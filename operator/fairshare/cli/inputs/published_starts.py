"""The starts that the operator has published in FairShares."""

import asyncio

from fairshare.kube.api import Api, Credentials, ignoring
from fairshare.reports.start_times.start import PublishedStart
from fairshare.runtime.writing.fair_shares import list_all


def read_starts(credentials: Credentials, namespace: str | None) -> list[PublishedStart]:
    """Those of one namespace, or of all. There are none without the CRD, or the right to list FairShares."""

    async def read() -> list[PublishedStart]:
        async with Api(credentials) as api:
            statuses = [each.status async for each in list_all(api, namespace) if each.ours]
        return [start for status in statuses if status for start in status.starts]

    with ignoring(403, 404):
        return asyncio.run(read())
    return []
