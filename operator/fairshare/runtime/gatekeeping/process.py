"""The gatekeeper's process. It shares no loop with the operator, so a fault that stops one does not stop the other."""

import asyncio
import logging
import signal

from aiohttp import web

from fairshare.kube.api import Api, ApiError
from fairshare.runtime import timers
from fairshare.runtime.gatekeeping.lease_monitor import LeaseMonitor
from fairshare.runtime.gatekeeping.lifting import lift_gates
from fairshare.runtime.listening import serve

log = logging.getLogger(__name__)


class Gatekeeper:
    def __init__(self, api: Api, monitor: LeaseMonitor) -> None:
        self._api = api
        self._monitor = monitor
        self._abandoned = asyncio.Event()

    async def run(self) -> None:
        """Keeps reading the Lease while gates are being lifted, so that lifting stops as soon as a leader is back."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._watch())
            tasks.create_task(self._lift())

    async def _watch(self) -> None:
        while True:
            try:
                await self._monitor.read()
            except ApiError as error:
                log.warning("Cannot tell whether a replica leads: %s", error)
            if self._monitor.abandoned and not self._abandoned.is_set():
                log.warning("No replica leads with the queue on, so every gate is lifted")
                self._abandoned.set()
            elif self._abandoned.is_set() and not self._monitor.abandoned:
                log.info("A replica leads again")
                self._abandoned.clear()
            await asyncio.sleep(timers.GATEKEEPER.read)

    async def _lift(self) -> None:
        while await self._abandoned.wait():
            await self._lift_once()
            await asyncio.sleep(timers.GATEKEEPER.lift_again)

    async def _lift_once(self) -> None:
        try:
            result = await lift_gates(self._api, self._abandoned.is_set)
        except ApiError as error:
            log.warning("Cannot list the gated pods: %s", error)
            return
        if result.lifted:
            log.info("Gates lifted: %d", result.lifted)
        if result.failed:
            log.warning("Pods still gated: %d, such as %s: %s", len(result.failed), *min(result.failed.items()))


async def run_gatekeeper(api: Api, namespace: str, name: str, addresses: str, port: int) -> None:
    """Runs the gatekeeper and its health endpoints until SIGTERM."""
    monitor = LeaseMonitor(api, namespace, name)

    async def health(_: web.Request) -> web.Response:
        return web.Response()

    async def readiness(_: web.Request) -> web.Response:
        return web.Response(status=200 if monitor.can_read else 503)

    async with serve([web.get("/healthz", health), web.get("/readyz", readiness)], addresses, port):
        log.info("Watching the Lease %s/%s", namespace, name)
        running = asyncio.create_task(Gatekeeper(api, monitor).run())
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, running.cancel)
        await asyncio.wait([running])
        if not running.cancelled():
            running.result()
