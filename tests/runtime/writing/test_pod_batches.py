import asyncio

import pytest

from fairshare.kube.api import ApiError
from fairshare.runtime import timers
from fairshare.runtime.writing.pod_batches import PodBatches
from tests.records import pod, shape
from tests.runtime.stand_ins import FakeApi
from tests.runtime.virtual_time import play

PODS = [pod("a", shape(1), gated=True) for _ in range(5)]


def lifting(api):
    return PodBatches("gates", api.writer.lift_gate, at_once=2, per_step=3)


def test_pods_go_in_batches_and_are_tried_again_only_if_the_watch_does_not_show_the_change():
    async def scene():
        batches, seen = lifting(api := FakeApi()), []
        for seconds in (0, 0, 0, timers.WRITES.echo):
            await asyncio.sleep(seconds)
            seen.append((await batches.send(PODS), len(api.writes)))
        return seen

    assert play(scene()) == [(True, 3), (False, 5), (False, 5), (True, 8)]


@pytest.mark.parametrize("status", [403, 404, 500])
def test_a_refused_pod_does_not_keep_the_others_waiting(status):
    api = FakeApi()
    api.fault = lambda *_: status
    assert play(lifting(api).send(PODS))
    assert len(api.writes) == 3


def test_a_busy_api_server_ends_the_batch():
    api = FakeApi()
    api.fault = lambda *_: 429
    with pytest.raises(ApiError):
        play(lifting(api).send(PODS))
    assert len(api.writes) == 2
