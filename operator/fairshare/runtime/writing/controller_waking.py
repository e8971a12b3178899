"""Wakes controllers whose pods our quota refused: they back off for up to 16 minutes, and do not watch quotas."""

import time
from dataclasses import dataclass

from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.state import ClusterState
from fairshare.runtime.writing.writer import Writer

_WAKE_AFTER_SECONDS = 1.5  # a controller that is not backing off creates its pods sooner than this
_STALLED_AFTER_SECONDS = 20.0


@dataclass
class _Waiting:
    missing: int
    since: float
    woken: bool = False


class Waker:
    def __init__(self, state: ClusterState, writer: Writer) -> None:
        self._state = state
        self._writer = writer
        self._waiting: dict[str, _Waiting] = {}

    async def step(self) -> None:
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
            # A controller is stalled if the quota has room and it still creates no pods: something else blocks it.
            state.set_stalled(
                controller, now - waiting.since > _STALLED_AFTER_SECONDS and totals.room_for(controller) > 0
            )
            if not waiting.woken and now - waiting.since >= _WAKE_AFTER_SECONDS and totals.room_for(controller) > 0:
                asleep.append((controller, waiting))
        for controller, waiting in asleep:
            if self._writer.permitted():
                waiting.woken = True
                await self._writer.touch(controller.kind, _path(controller), controller.uid)


def _path(controller: Controller) -> str:
    group = "batch" if controller.kind == "Job" else "apps"
    return f"/apis/{group}/v1/namespaces/{controller.namespace}/{controller.kind.lower()}s/{controller.name}"
