"""The loops that act on shares and seats, in the modes that want them."""

import asyncio
import time
from collections import deque
from itertools import islice

from fairshare.cluster.state import ClusterState
from fairshare.runtime import metrics
from fairshare.runtime.api import Api
from fairshare.runtime.dealing import Dealing
from fairshare.runtime.pacing import Loop, repeat
from fairshare.runtime.planner import Planner
from fairshare.runtime.settings import Settings
from fairshare.runtime.writing.evictor import Evictor
from fairshare.runtime.writing.gate_lifter import GateLifter
from fairshare.runtime.writing.quota_keeper import Quotas
from fairshare.runtime.writing.waking import Waker
from fairshare.runtime.writing.writer import Writer
from fairshare.scheduling.eviction import Eviction
from fairshare.scheduling.seats import Seats
from fairshare.scheduling.undoing import starts_to_undo
from fairshare.scheduling.usher import Usher
from fairshare.scheduling.waiting_room import gates_to_lift

_EVICTIONS_REMEMBERED = 50
_NOMINATIONS_AT_ONCE = 16
_SEATLESS_SECONDS = 30.0  # then dealing is taken to be broken, and the waiting room is opened


class Enforcer:
    def __init__(
        self, settings: Settings, api: Api, state: ClusterState, writer: Writer, planner: Planner, dealing: Dealing
    ) -> None:
        self._settings = settings
        self._state = state
        self._writer = writer
        self._planner = planner
        self._dealing = dealing
        self.quotas = Quotas(settings, state, writer, planner.plan)
        self.evictions: deque[Eviction] = deque(maxlen=_EVICTIONS_REMEMBERED)
        self._waker = Waker(state, writer)
        self._evictor = Evictor(api, writer, self.evictions)
        self._lifter = GateLifter(writer)
        self._lifted_for: Seats | None = None
        self._had_seats = time.monotonic()

    def loops(self) -> list[Loop]:
        loops = [repeat("quotas", self.quotas.step, 0.02), repeat("waking", self._waker.step, 0.25)]
        if self._settings.enforcement == "full":
            loops += [repeat("retries", self._retry, 0.05), repeat("nominations", self._nominate, 0.02)]
            loops.append(repeat("gates", self._lift_gates, 0.01))
            loops.append(repeat("gangs", self._undo_partial_starts, 0.5))
            if self._settings.reclaim:
                loops.append(repeat("reclaim", self._take_back, 0.5))
        return loops

    def _usher(self) -> Usher | None:
        return self._dealing.usher() if self._dealing.may_act() else None

    async def _retry(self) -> None:
        if usher := self._usher():
            for pod in usher.to_wake(time.time()):
                await self._writer.retry(pod)

    async def _nominate(self) -> None:
        if usher := self._usher():
            for uid in list(islice(usher.nominations, _NOMINATIONS_AT_ONCE)):
                if nomination := usher.nominations.pop(uid, None):
                    await self._writer.nominate(*nomination)

    async def _lift_gates(self) -> None:
        usher, permitted = self._dealing.usher(), self._writer.permitted()
        if usher or not permitted:
            self._had_seats = time.monotonic()
        if not (permitted and self._state.gated):
            return
        if not self._settings.queue or time.monotonic() > self._had_seats + _SEATLESS_SECONDS:
            await self._lifter.lift(pod for pods in self._state.gated.values() for pod in pods.values())
        elif usher and usher.seats is not self._lifted_for:
            self._lifted_for = usher.seats
            if await self._lifter.lift(gates_to_lift(usher.seats, usher.memory, time.time())):
                self._lifted_for = None

    async def _undo_partial_starts(self) -> None:
        while (usher := self._usher()) and (
            found := next(starts_to_undo(self._state, usher.memory, usher.rules.undo, time.time()), None)
        ):
            usher.memory.gangs.set_back(found[0], time.time())
            if not await self._evictor.clear(found[1], usher.memory):
                return
            metrics.GANGS_UNDONE.inc()

    async def _take_back(self) -> None:
        # Shares that could not be recomputed are good enough to order a queue, but not to end pods.
        if (usher := self._usher()) and self._planner.up_to_date:
            started = time.thread_time()
            clearings = [seat.evictions for seat in self._dealing.deal(usher, evicting=True).all() if seat.evictions]
            rest = 5 * (time.thread_time() - started)
            for evictions in clearings:
                await self._evictor.clear(evictions, usher.memory)
            await asyncio.sleep(rest)
