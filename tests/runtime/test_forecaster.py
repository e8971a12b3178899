import asyncio
import math
import time
from contextlib import suppress

import pytest

from fairshare.errors import FairshareError
from fairshare.reports.start_times.start import as_time
from fairshare.runtime import forecaster
from fairshare.runtime.forecaster import Forecaster
from fairshare.runtime.pacing import Trigger
from fairshare.runtime.timers import STARTS
from tests.records import node
from tests.reports.start_times.test_start_times import submit
from tests.runtime.virtual_time import now, play
from tests.scheduling.world import World


def waiting_behind(limit, now=0):
    world = World([node("n", gpu=1)], a=1, b=1)
    world.now = now
    submit(world, "a", 1, limit, node="n")
    submit(world, "b", 1)
    world.replan()
    return world


def test_a_forecast_in_another_process_reaches_the_writers_and_changes_nothing_here():
    world, told = waiting_behind(600, time.time()), []
    asyncio.run(Forecaster(1.0, lambda: world.scheduler, lambda: True, Trigger(), [told.append]).step())
    ((start,),) = told[0].values()
    assert (start.uid, start.expected) == (world.waiting()[0].uid, as_time(world.now + 600))
    assert world.state.pods == world.pods


def times_of_forecasts(monkeypatch, world, *, cpu=0.0, busy=True, leading=True):
    """In 130 s. With `cpu` None, each fails."""
    times, changed = [], Trigger()

    async def forked(*_):
        times.append(round(now()))
        if cpu is None:
            raise FairshareError("its process ended")
        return [], cpu

    async def scene():
        runner = Forecaster(1.0, lambda: world.scheduler, lambda: leading, changed, [])
        for _ in range(130):
            if busy:
                changed.fire()
            with suppress(FairshareError):
                await runner.step()
            await asyncio.sleep(1)

    monkeypatch.setattr(forecaster, "forked", forked)
    play(scene())
    return times


@pytest.mark.parametrize(
    ("details", "rest"),
    [
        ({}, STARTS.shortest_rest),
        ({"cpu": 0.5}, 0.5 * STARTS.rest_factor),
        ({"cpu": 3}, STARTS.longest_rest),
        ({"busy": False}, STARTS.refresh),
        ({"cpu": None}, STARTS.longest_rest),
    ],
)
def test_it_rests_between_forecasts(monkeypatch, details, rest):
    assert times_of_forecasts(monkeypatch, waiting_behind(600), **details) == list(range(0, 130, round(rest)))


def test_nothing_is_computed_without_limits_or_estimates_or_by_a_standby(monkeypatch):
    assert times_of_forecasts(monkeypatch, waiting_behind(math.inf)) == []
    assert times_of_forecasts(monkeypatch, waiting_behind(600), leading=False) == []
