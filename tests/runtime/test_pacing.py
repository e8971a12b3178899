import asyncio
from contextlib import closing

import pytest

from fairshare.runtime.pacing import IDLE_SECONDS, Trigger, repeat
from tests.faults.clock import VirtualLoop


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
    assert steps_at([], until=2.5 * IDLE_SECONDS) == [0, IDLE_SECONDS, 2 * IDLE_SECONDS]


def test_a_trigger_starts_a_step_at_once():
    assert steps_at([0.3], until=0.7) == [0, 0.3]


def test_a_burst_of_triggers_costs_one_step_after_the_pause():
    assert steps_at([0.01, 0.02, 0.03], until=0.5) == [0, 0.1]


def test_a_trigger_during_a_step_is_not_lost():
    assert steps_at([0.1], until=0.7, takes=0.2) == [0, 0.3]


def test_a_step_says_when_it_is_due_again_but_cannot_skip_the_pause():
    assert steps_at([], until=0.5, returns=0.2) == [0, 0.2, 0.4]
    assert steps_at([], until=0.25, returns=-1) == [0, 0.1, 0.2]
