"""The loops that act on shares and decisions, in the modes that want them."""

import asyncio
import time
from collections import deque

from fairshare.kube.api import Api
from fairshare.runtime import timers
from fairshare.runtime.cycles import Cycles
from fairshare.runtime.pacing import Loop, repeat
from fairshare.runtime.planner import Planner
from fairshare.runtime.settings import Settings
from fairshare.runtime.watching.view import View
from fairshare.runtime.writing.autoscaling import Autoscaling
from fairshare.runtime.writing.controller_waking import ControllerWaker
from fairshare.runtime.writing.evictor import Evictor
from fairshare.runtime.writing.namespace_lists import NamespaceLists
from fairshare.runtime.writing.pod_batches import PodBatches
from fairshare.runtime.writing.resource_quotas import Quotas
from fairshare.runtime.writing.writer import Writer
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.extender.adapter import Adapter
from fairshare.scheduling.extender.gates import gates_to_lift
from fairshare.scheduling.preemption.eviction import Eviction

_EVICTIONS_REMEMBERED = 50
_NOMINATIONS_AT_ONCE = 16


class Enforcer:
    def __init__(
        self, settings: Settings, api: Api, view: View, writer: Writer, planner: Planner, cycles: Cycles
    ) -> None:
        self._settings = settings
        self._state = state = view.state
        self._changed = view.changed
        self._writer = writer
        self._planner = planner
        self._cycles = cycles
        self.quotas = Quotas(settings, view, writer, planner.plan)
        self.evictions: deque[Eviction] = deque(maxlen=_EVICTIONS_REMEMBERED)
        self._waker = ControllerWaker(state, writer)
        self._evictor = Evictor(api, writer, self.evictions)
        # After each batch of `per_step` pods, the order in which to lift gates is worked out again.
        self._lifter = PodBatches("gates", writer.lift_gate, at_once=8, per_step=64)
        self._autoscaling = Autoscaling(settings, state, writer)
        self._lifted_for: Decision | None = None
        self._had_decision = time.monotonic()

    def loops(self) -> list[Loop]:
        loops = [
            repeat("quotas", self.quotas.step, timers.PAUSES.quotas, self.quotas.urgent),
            repeat("waking", self._waker.step, timers.PAUSES.controllers, self._changed),
        ]
        if self._settings.enforcement != "observe":
            lists = NamespaceLists(self._settings, self._state, self._writer)
            loops.append(repeat("admission", lists.step, timers.PAUSES.namespace_lists, self._changed))
        if self._settings.enforcement == "full":
            decided = self._cycles.decided
            loops += [
                repeat("retries", self._retry, timers.PAUSES.retries, decided),
                repeat("nominations", self._nominate, timers.PAUSES.nominations, decided),
                repeat("gates", self._lift_gates, timers.PAUSES.gates, decided),
                repeat("autoscaling", self._show_autoscalers, timers.PAUSES.autoscaling, decided),
                repeat("evictions", self._evict, timers.PAUSES.evictions, decided),
            ]
        return loops

    def _adapter(self) -> Adapter | None:
        return self._cycles.adapter() if self._cycles.may_act() else None

    async def _retry(self) -> float | None:
        if (adapter := self._adapter()) is None:
            return None
        await asyncio.gather(*map(self._writer.retry, adapter.waking.due(time.time())))
        decision = adapter.scheduler.decision
        # While some pods may start, keep polling: their retries fall due as time passes, without a new decision.
        return timers.PAUSES.retries if decision.ready or decision.uncontested else None

    async def _nominate(self) -> float | None:
        if (adapter := self._adapter()) is None:
            return None
        nominations = adapter.nominations()
        for pod, node in nominations[:_NOMINATIONS_AT_ONCE]:
            await self._writer.nominate(pod, node)
            adapter.written(pod, node)
        return 0 if nominations else None

    async def _lift_gates(self) -> float | None:
        scheduler, permitted = self._cycles.scheduler(), self._writer.permitted()
        if scheduler or not permitted:
            self._had_decision = time.monotonic()
        if not permitted:
            return None
        more = False
        if not self._settings.queue or time.monotonic() > self._had_decision + timers.CYCLES.undecided:
            more = await self._lifter.send(pod for pods in self._state.gated.values() for pod in pods.values())
        elif scheduler and (decision := scheduler.decision) is not self._lifted_for:
            self._lifted_for = decision
            starting = {(key.namespace, key.gang) for key in decision.ready if key.gang}
            await self._autoscaling.placeholders.remove_of(starting)
            gates = gates_to_lift(scheduler.decision, scheduler.history, scheduler.rules) if self._state.gated else ()
            if more := await self._lifter.send(gates):
                self._lifted_for = None
        return 0 if more else None

    async def _show_autoscalers(self) -> None:
        if (scheduler := self._cycles.scheduler()) and self._writer.permitted():
            await self._autoscaling.step(scheduler)

    async def _evict(self) -> None:
        """Carries out the cycle's evictions. History already counts them as done, and is told of any that fail."""
        while (scheduler := self._planner.scheduler) and scheduler.evictions:
            together = [scheduler.evictions.popleft() for _ in range(len(scheduler.evictions))]
            await asyncio.gather(*(self._evictor.carry_out(each, scheduler.history) for each in together))
