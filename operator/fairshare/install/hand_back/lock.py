"""Keeps the operator from writing, by holding its Lease."""

import asyncio
from datetime import UTC, datetime

from fairshare.install.timeouts import TIMEOUTS
from fairshare.kube.lease import lease_path
from fairshare.kube.retrying_client import Client
from fairshare.runtime import timers
from fairshare.runtime.leading.leadership import URL_ANNOTATION

_HOLDER = "fairshare hand-back"  # not a valid pod name, so no replica takes the Lease for its own


class OperatorLock:
    def __init__(self, client: Client, namespace: str, name: str) -> None:
        self._client = client
        self._path = lease_path(namespace, name)
        self._renewal: asyncio.Task[None] | None = None

    async def take(self) -> None:
        """Takes the operator's Lease, and waits until the leader has had time to notice."""
        if self._renewal is None and await self._renew():
            self._renewal = asyncio.create_task(self._keep_renewing())
            await asyncio.sleep(timers.LEASES.renew + 0.5)

    async def release(self) -> None:
        if self._stop_renewing():
            await self._client.patch(self._path, {"spec": {"holderIdentity": ""}})

    async def delete(self) -> None:
        self._stop_renewing()
        await self._client.delete(self._path)

    def _stop_renewing(self) -> bool:
        renewal, self._renewal = self._renewal, None
        if renewal:
            renewal.cancel()
        return renewal is not None

    async def _keep_renewing(self) -> None:
        while True:
            await asyncio.sleep(TIMEOUTS.lease_held / 6)
            await self._renew()

    async def _renew(self) -> bool:
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        spec = {"holderIdentity": _HOLDER, "leaseDurationSeconds": TIMEOUTS.lease_held, "renewTime": now}
        return await self._client.patch(self._path, {"metadata": {"annotations": {URL_ANNOTATION: None}}, "spec": spec})
