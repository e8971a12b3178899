import msgspec
import pytest

from fairshare import names
from fairshare.cluster.objects.core_v1 import PodObject
from fairshare.cluster.records import Namespace
from fairshare.kube import sources
from fairshare.kube.decoding import see
from fairshare.runtime import timers
from tests.runtime.stand_ins import FakeApi, pod_json, view_of
from tests.runtime.virtual_time import after, play, timed

OWNED = pod_json(
    ownerReferences=[{"apiVersion": "batch/v1", "kind": "Job", "name": "j", "uid": "j", "controller": True}]
)
JOB = {"metadata": {"name": "j", "uid": "j", "namespace": "a"}, "spec": {"template": pod_json()}}
CLAIMING = {"resourceClaims": [{"name": "gpu", "resourceClaimName": "c"}]}
CLAIM = {"metadata": {"name": "c", "uid": "c", "namespace": "a"}, "spec": {}}


def read(pod, source, obj, shown_at):
    async def scene():
        view = view_of(Namespace("a", weight="1"))
        after(shown_at, view.observe, source, see(source, msgspec.json.encode(obj)))
        return await timed(view.pod_of(msgspec.convert(pod, PodObject)))

    return play(scene())


def test_a_pod_waits_just_until_the_watch_shows_its_owner():
    pod, seconds = read(OWNED, sources.CONTROLLERS[-1], JOB, 0.031)
    assert (pod.gang, seconds) == (None, 0.031)


def test_a_pod_whose_owner_stays_unseen_is_held_as_a_gang_of_unknown_size():
    pod, seconds = read(OWNED, sources.CONTROLLERS[-1], JOB, 1)
    assert (pod.gang.size, seconds) == (None, timers.WATCHES.lag)


@pytest.mark.parametrize(
    ("version", "shown_at", "waits"), [("1", 0.031, 0.031), ("1", 1, timers.WATCHES.lag), ("", 1, 0)]
)
def test_only_a_pod_that_exists_waits_for_its_claim(version, shown_at, waits):
    assert read(pod_json(spec=CLAIMING, resourceVersion=version), sources.CLAIMS[-1], CLAIM, shown_at)[1] == waits


def test_a_list_is_retried_with_back_off_and_drops_what_is_gone():
    async def scene():
        api, view = FakeApi(), view_of(Namespace("gone", weight="1"))
        api.lists[sources.NAMESPACES.path] = [
            {"metadata": {"name": "a", "annotations": {names.WEIGHT_ANNOTATION: "2"}}}
        ]
        api.fault = lambda *_: (len(api.reads) < 7 and not view.current) and 503
        await view.relist(api, sources.NAMESPACES)
        assert [each.at for each in api.reads] == [0, 0.5, 1.5, 3.5, 7.5, 12.5, 17.5]
        assert (view.state.weights, view.current) == ({"a": 2}, True)

    play(scene())
