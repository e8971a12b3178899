"""Keeps the seats in force: deals soon after a change, and never so often that answers have to wait."""

import math
import time
from collections.abc import Callable

import msgspec

from fairshare.cluster.pod_sets import pod_set_key
from fairshare.runtime.leading.leadership import Leadership
from fairshare.runtime.pacing import Pacer
from fairshare.runtime.planner import Planner
from fairshare.scheduling.memory import Drain, Memory
from fairshare.scheduling.seats import Seats
from fairshare.scheduling.usher import Usher

_EVERY_SECONDS = 0.2  # while lines wait and nothing changes, for what time alone does
_STANDBY_SECONDS = 1.0
_REST_FACTOR = 12  # times as long as the last deal took
_LONGEST_REST_SECONDS = 1.0
_QUICK_SECONDS = 0.025
_GOOD_FOR_SECONDS = 10.0
_MOST_RECORDED = 128


class _Recorded(msgspec.Struct):
    """A draining node, as the Lease has it."""

    namespace: str
    pod: str  # the uid of the first in the line
    since: float
    cleared: bool = False


class Dealing:
    def __init__(
        self, planner: Planner, leadership: Leadership, may_judge: Callable[[], bool], may_act: Callable[[], bool]
    ) -> None:
        self._planner = planner
        self._leadership = leadership
        self._may_judge = may_judge
        self.may_act = may_act
        self._dealt = -math.inf
        self._took = 0.0
        self._led = False

    def usher(self) -> Usher | None:
        """None unless its seats are in force."""
        return self._planner.usher if self._may_judge() and self.age < _GOOD_FOR_SECONDS else None

    async def to_show(self) -> tuple[Seats, Memory] | None:
        """The seats in force. A standby has none, so it deals as it would on taking over."""
        if usher := self.usher():
            return usher.seats, usher.memory
        if (usher := self._planner.usher) is None:
            return None
        await Pacer().drain(usher.catching_up())
        memory = Memory(drains=_read_drains(self._leadership.drains, usher))
        return usher.rehearse(memory, time.time()), memory

    @property
    def age(self) -> float:
        return time.monotonic() - self._dealt

    @property
    def quick(self) -> bool:
        return self._took < _QUICK_SECONDS

    async def step(self) -> None:
        if (usher := self._planner.usher) is None:
            return
        if not self._leadership.leading:
            pause = _STANDBY_SECONDS
        else:
            quiet = 0 if usher.stale or not self._led else _EVERY_SECONDS
            pause = max(quiet, min(_REST_FACTOR * self._took, _LONGEST_REST_SECONDS))
            pause *= len(usher.room.nodes) <= len(usher.seats.room.nodes)  # pods are kept off new nodes until then
        if self.age >= pause:
            await Pacer().drain(usher.catching_up())
            if self._may_judge():
                self.deal(usher)

    def hurry(self) -> bool:
        """The scheduler waits, and a new deal may change its answer. False if there is none to be had yet."""
        usher = self._planner.usher
        return bool(usher and usher.stale and self.age > self._took and self.deal(usher))

    def deal(self, usher: Usher, *, evicting: bool = False) -> Seats:
        started, leadership, memory = time.thread_time(), self._leadership, usher.memory
        if not (self._led and leadership.leading):
            memory.drains = _read_drains(leadership.drains, usher)
        if not self.may_act():
            memory.pause()
        seats = usher.deal(time.time(), evicting=evicting)
        if leadership.leading:
            leadership.drains = _write_drains(usher)
        self._led, self._dealt, self._took = leadership.leading, time.monotonic(), time.thread_time() - started
        return seats


def _write_drains(usher: Usher) -> str:
    recorded = {
        drain.node: _Recorded(drain.key.namespace, usher.seats.bids[drain.key].first.uid, drain.since, drain.cleared)
        for drain in usher.memory.drains[:_MOST_RECORDED]
    }
    return msgspec.json.encode(recorded).decode()


def _read_drains(text: str, usher: Usher) -> list[Drain]:
    try:
        recorded = msgspec.json.decode(text, type=dict[str, _Recorded])
    except msgspec.DecodeError:  # no leader has written it yet
        return []
    pods = usher.state.pods
    return [Drain(pod_set_key(pods[r.pod]), node, r.since, r.cleared) for node, r in recorded.items() if r.pod in pods]
