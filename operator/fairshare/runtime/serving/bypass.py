"""Holds to their maximums the pods that go around our scheduler, and so cannot be made to wait there."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager

from fairshare.cluster.bounds import Bound
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.runtime.writing.arrivals import Arrivals
from fairshare.scheduling.extender.bypass import room_beside
from fairshare.shares.plan import Plan

_UNSEEN_SECONDS = 0.4  # from admission until the watch shows a pod
_PATIENCE_SECONDS = 1.0


class Bypass:
    def __init__(self, state: ClusterState, plan: Callable[[], Plan | None]) -> None:
        self._state = state
        self._plan = plan
        self._arrivals: dict[Bound, Arrivals] = {}

    def counts(self, pod: Pod) -> bool:
        return bool(self._room_beside(pod))

    @asynccontextmanager
    async def admitting(self, pod: Pod, *, dry_run: bool) -> AsyncIterator[Bound | None]:
        """The maximum that refuses the pod, if any. A burst outruns the watch, so recent pods count too."""
        patience = time.monotonic() + _PATIENCE_SECONDS
        # One that the watch has shown counts twice for a moment, which is no reason to refuse.
        while (bound := self._crowded(pod)) and self._room_beside(pod)[bound] >= 0 and time.monotonic() < patience:
            await asyncio.sleep(0.02)
        with ExitStack() as stack:
            self._arrivals = {each: arrivals for each, arrivals in self._arrivals.items() if arrivals.requests()}
            for each in () if bound or dry_run else self._room_beside(pod):
                arrivals = self._arrivals.setdefault(each, Arrivals(_UNSEEN_SECONDS))
                stack.enter_context(arrivals.admitting(pod.shape.request))
            yield bound

    def _crowded(self, pod: Pod) -> Bound | None:
        return next((bound for bound, room in self._room_beside(pod).items() if room < self._recent(bound)), None)

    def _recent(self, bound: Bound) -> int:
        requests = self._arrivals[bound].requests() if bound in self._arrivals else {}
        return sum(dict(request)[bound.resource] * pods for request, pods in requests.items())

    def _room_beside(self, pod: Pod) -> dict[Bound, int]:
        return room_beside(pod, self._state, plan) if (plan := self._plan()) else {}
