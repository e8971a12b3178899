import asyncio
from contextlib import closing

import pytest

from fairshare.kube.api import ApiError
from fairshare.runtime import timers
from fairshare.runtime.pacing import Trigger, repeat, wait
from tests.faults.clock import VirtualLoop
from tests.runtime.virtual_time import after, now, play, start, timed


def steps_at(fired_at, *, until, takes=0.0, returns=None, pause=0.1):
    """When the steps of a loop with a trigger begin, in virtual time."""
    began, trigger = [], Trigger()

    async def step():
        began.append(loop.now)
        await loop.sleep(takes)
        return returns

    async def run():
        for moment in fired_at:
            loop.after(moment, trigger.fire)
        task = asyncio.create_task(repeat("test", step, pause, Trigger(), trigger))
        await loop.sleep(until)
        task.cancel()
        await asyncio.wait([task])

    with closing(VirtualLoop()) as loop:
        loop.run_until_complete(run())
    return pytest.approx(began)


def test_a_loop_that_nothing_triggers_runs_seldom():
    assert steps_at([], until=2.5 * timers.PACING.idle) == [0, timers.PACING.idle, 2 * timers.PACING.idle]


def test_a_trigger_starts_a_step_at_once():
    assert steps_at([0.3], until=0.7) == [0, 0.3]


def test_a_burst_of_triggers_costs_one_step_after_the_pause():
    assert steps_at([0.01, 0.02, 0.03], until=0.5) == [0, 0.1]


def test_a_trigger_during_a_step_is_not_lost():
    assert steps_at([0.1], until=0.7, takes=0.2) == [0, 0.3]


def test_a_step_says_when_it_is_due_again_but_cannot_skip_the_pause():
    assert steps_at([], until=0.5, returns=0.2) == [0, 0.2, 0.4]
    assert steps_at([], until=0.25, returns=-1) == [0, 0.1, 0.2]


@pytest.mark.parametrize(("fires_at", "pause", "woken_at"), [(0.3, 0, 0.3), (5, 0, 1), (0.1, 0.2, 0.2), (5, 2, 2)])
def test_a_wait_ends_with_a_trigger_or_its_time_but_not_before_its_pause(fires_at, pause, woken_at):
    other, trigger = Trigger(), Trigger()

    async def scene():
        trigger.fire()  # too early to count
        after(fires_at, trigger.fire)
        return await timed(wait(1, other, trigger, pause=pause))

    assert play(scene()) == (None, woken_at)
    assert not (other.listeners or trigger.listeners)


def test_a_cancelled_wait_leaves_no_listener():
    trigger = Trigger()

    async def scene():
        start(wait(10, trigger))
        await asyncio.sleep(1)
        assert trigger.listeners

    play(scene())
    assert not trigger.listeners


def test_a_step_that_fails_is_tried_again_after_the_wait_that_the_server_names():
    began, failures = [], [ApiError("busy", 429, retry_after=3), ZeroDivisionError()]

    async def step():
        began.append(now())
        if failures:
            raise failures.pop(0)
        return 100

    async def scene():
        start(repeat("test", step, 0.1, Trigger()))
        await asyncio.sleep(10)

    play(scene())
    assert began == pytest.approx([0, 3.1, 3.2 + timers.PACING.after_error])
