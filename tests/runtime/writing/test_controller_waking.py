import asyncio

from msgspec.structs import replace

from fairshare import names
from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.records import Namespace, Quota
from fairshare.runtime import timers
from fairshare.runtime.pacing import repeat
from fairshare.runtime.writing.controller_waking import ControllerWaker
from tests.records import shape
from tests.runtime.stand_ins import FakeApi, show, view_of
from tests.runtime.virtual_time import after, play, start

JOB = Controller("j", "Job", "a", "job", shape(1), missing=3)
RAISED_AT = 10.1


def quota(cpu):
    return Quota("q", "a", names.OBJECT_NAME, True, {"cpu": cpu}, {"cpu": cpu}, {})


def after_the_quota_is_raised(seconds, *, creates_a_pod_every=None):
    """The writes, and the controllers that count as stalled."""

    async def scene():
        api, view = FakeApi(), view_of(Namespace("a", weight="1"), quota(0), JOB)
        start(repeat("test", ControllerWaker(view.state, api.writer).step, timers.PAUSES.controllers, view.changed))
        after(RAISED_AT, show, view, quota(9000))
        for made in (1, 2) if creates_a_pod_every else ():
            after(RAISED_AT + made * creates_a_pod_every, show, view, replace(JOB, missing=3 - made))
        await asyncio.sleep(RAISED_AT + seconds)
        return api.writes, view.state.totals("a").stalled

    return play(scene())


def test_a_controller_that_sleeps_on_is_woken_once():
    (write,), stalled = after_the_quota_is_raised(10)
    assert (write.path, stalled) == ("/apis/batch/v1/namespaces/a/jobs/job/status", set())
    assert abs(write.at - RAISED_AT - timers.QUOTAS.wake_controller) < timers.PAUSES.controllers


def test_one_that_creates_pods_is_left_alone():
    assert after_the_quota_is_raised(3, creates_a_pod_every=1) == ([], set())


def test_one_that_waking_does_not_help_counts_as_stalled():
    writes, stalled = after_the_quota_is_raised(timers.QUOTAS.stalled_controller + 1)
    assert (len(writes), stalled) == (1, {"j"})
