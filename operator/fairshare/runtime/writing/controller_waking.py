"""Wakes controllers whose pods our quota refused: they back off for up to 16 minutes, and do not watch quotas."""

import time
from dataclasses import dataclass

from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.state import ClusterState
from fairshare.runtime import timers
from fairshare.runtime.writing.writer import Writer


@dataclass
class _Waiting:
    missing: int
    since: float
    woken: bool = False


class ControllerWaker:
    def __init__(self, state: ClusterState, writer: Writer) -> None:
        self._state = state
        self._writer = writer
        self._waiting: dict[str, _Waiting] = {}

    async def step(self) -> float | None:
        """Asks to run again soon while some controller lacks pods, since it is timed without any further change."""
        state, now = self._state, time.monotonic()
        before, self._waiting = self._waiting, {}
        asleep = []
        for uid, controller in state.controllers.items():
            totals = state.totals(controller.namespace)
            waiting = before.get(uid)
            if waiting is None and not totals.our_quota:
                continue
            if waiting is None or waiting.missing != controller.missing or totals.refuses(controller):
                waiting = _Waiting(controller.missing, now)
            self._waiting[uid] = waiting
            with_room = now - waiting.since if totals.room_for(controller) > 0 else 0
            # A controller is stalled if the quota has room and it still creates no pods: something else blocks it.
            state.set_stalled(controller, with_room > timers.QUOTAS.stalled_controller)
            if not waiting.woken and with_room >= timers.QUOTAS.wake_controller:
                asleep.append((controller, waiting))
        for controller, waiting in asleep:
            if self._writer.permitted():
                waiting.woken = True
                await self._writer.touch(controller.kind, _path(controller), controller.uid)
        return 0 if self._waiting else None


def _path(controller: Controller) -> str:
    group = "batch" if controller.kind == "Job" else "apps"
    return f"/apis/{group}/v1/namespaces/{controller.namespace}/{controller.kind.lower()}s/{controller.name}"
