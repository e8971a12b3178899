"""The gatekeeper's process. It shares no loop with the operator, so a fault that stops one does not stop the other."""

import asyncio
import logging
import math
import signal
import time

from aiohttp import web

from fairshare.kube.api import Api, ApiError
from fairshare.runtime.gatekeeping.sweep import sweep
from fairshare.runtime.gatekeeping.vigil import Vigil
from fairshare.runtime.listening import serve

LOOK_SECONDS = 1.0
SWEEP_SECONDS = 10.0  # sweeps repeat, because a replica that cannot lead may still be gating new pods

log = logging.getLogger(__name__)


class Keeper:
    def __init__(self, api: Api, vigil: Vigil) -> None:
        self._api = api
        self._vigil = vigil

    async def run(self) -> None:
        """Keeps reading the Lease while gates are being lifted, so that a sweep stops as soon as a leader is back."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._watch())
            tasks.create_task(self._lift())

    async def _watch(self) -> None:
        while True:
            before = self._vigil.abandoned
            try:
                await self._vigil.look()
            except ApiError as error:
                log.warning("Cannot tell whether a replica leads: %s", error)
            if self._vigil.abandoned > before:
                log.warning("No replica leads with the queue on, so every gate is lifted")
            elif self._vigil.abandoned < before:
                log.info("A replica leads again")
            await asyncio.sleep(LOOK_SECONDS)

    async def _lift(self) -> None:
        due = -math.inf
        while True:
            if self._vigil.abandoned and time.monotonic() >= due:
                await self._sweep()
                due = time.monotonic() + SWEEP_SECONDS
            await asyncio.sleep(LOOK_SECONDS / 4)

    async def _sweep(self) -> None:
        try:
            swept = await sweep(self._api, lambda: self._vigil.abandoned)
        except ApiError as error:
            log.warning("Cannot list the gated pods: %s", error)
            return
        if swept.lifted:
            log.info("Gates lifted: %d", swept.lifted)
        if swept.failed:
            log.warning("Pods still gated: %d, such as %s: %s", len(swept.failed), *min(swept.failed.items()))


async def keep_gates(api: Api, namespace: str, name: str, addresses: str, port: int) -> None:
    """Runs the gatekeeper and its health endpoints until SIGTERM."""
    vigil = Vigil(api, namespace, name)

    async def health(_: web.Request) -> web.Response:
        return web.Response()

    async def readiness(_: web.Request) -> web.Response:
        return web.Response(status=200 if vigil.sees else 503)

    async with serve([web.get("/healthz", health), web.get("/readyz", readiness)], addresses, port):
        log.info("Watching the Lease %s/%s", namespace, name)
        keeping = asyncio.create_task(Keeper(api, vigil).run())
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, keeping.cancel)
        await asyncio.wait([keeping])
        if not keeping.cancelled():
            keeping.result()
