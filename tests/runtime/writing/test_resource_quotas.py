import asyncio

from msgspec.structs import replace

from fairshare import names
from fairshare.cluster.records import LimitRange, Namespace, Quota
from fairshare.runtime import timers
from fairshare.runtime.pacing import repeat
from fairshare.runtime.writing.resource_quotas import Quotas
from fairshare.shares.plan import make_plan
from tests.records import GPU, node, pod, shape
from tests.runtime.stand_ins import FakeApi, settings, show, view_of
from tests.runtime.virtual_time import after, now, play, start, timed

ECHO = 0.033  # until the watch shows a write


def our_quota(gpus, namespace="a"):
    return Quota(f"quota-{namespace}", namespace, names.OBJECT_NAME, True, {GPU: gpus}, {GPU: gpus}, {})


class Rig(FakeApi):
    """Namespace a is managed, and has a node of 4 GPUs to itself. The watch shows each patch of its quota."""

    def __init__(self, *records, **changes):
        super().__init__()
        self.view = view = view_of(node("n", gpu=4), Namespace("a", weight="1"), *records)
        plan = make_plan(view.state.snapshot())
        self.quotas = Quotas(settings(**changes), view, self.writer, lambda: plan)
        start(repeat("test", self.quotas.step, timers.PAUSES.quotas, self.quotas.urgent))

    async def request(self, method, path, *, body, **_):
        answer = await super().request(method, path, body=body)
        if method == "PATCH":
            after(ECHO, show, self.view, our_quota(int(body[-1]["value"]["hard"][f"requests.{GPU}"])))
        return answer

    def made(self):
        return [(each.method, each.path.removeprefix("/api/v1/namespaces/")) for each in self.writes]

    def admit(self, gpus):
        return timed(self.quotas.admit(pod("a", shape(1, gpu=gpus)), routed=True))


def test_a_managed_namespace_gets_a_quota_on_accelerators_and_any_other_loses_ours():
    async def scene():
        rig = Rig(Namespace("b"), our_quota(1, "b"), Namespace("going", weight="1", terminating=True))
        await asyncio.sleep(timers.WRITES.echo - 1)
        assert sorted(rig.made()) == [("DELETE", "b/resourcequotas/fairshare"), ("POST", "a/resourcequotas")]
        assert rig.written("/a/")[0].body["spec"] == {"hard": {f"requests.{GPU}": "5"}}
        await asyncio.sleep(2)  # the watch has shown neither
        assert len(rig.writes) == 4

    play(scene())


def test_someone_elses_quota_of_the_same_name_is_left_alone():
    async def scene():
        rig = Rig(replace(our_quota(1), ours=False))
        await asyncio.sleep(10)
        return rig.writes

    assert play(scene()) == []


def test_a_quota_on_cpu_comes_only_after_the_default_requests_that_it_needs():
    async def scene():
        rig = Rig(enforcement="quota")
        await asyncio.sleep(2)
        assert rig.made() == [("POST", "a/limitranges")]
        show(rig.view, LimitRange("l", "a", names.OBJECT_NAME, True, {"cpu": 0, "memory": 0}))
        await asyncio.sleep(2)
        assert rig.made()[1:] == [("POST", "a/resourcequotas")]
        assert "requests.cpu" in rig.writes[1].body["spec"]["hard"]

    play(scene())


def test_a_namespace_that_refuses_the_write_does_not_hold_up_another():
    async def scene():
        rig = Rig(Namespace("b", weight="1"))
        rig.fault = lambda *_: 403
        await asyncio.sleep(0.1)
        return sorted(rig.made())

    assert play(scene()) == [("POST", "a/resourcequotas"), ("POST", "b/resourcequotas")]


def test_a_pod_is_held_just_until_the_watch_shows_a_quota_with_room():
    async def scene():
        rig = Rig(our_quota(6))
        await asyncio.sleep(0.1)
        assert await rig.admit(4) == (None, ECHO)
        assert rig.view.state.totals("a").our_quota.hard == {GPU: 10}

    play(scene())


def test_the_quota_is_raised_as_soon_as_the_pods_in_flight_have_been_charged():
    async def scene():
        rig = Rig(our_quota(6))
        await asyncio.sleep(0.1)
        assert await rig.admit(1) == (None, 0)
        charged = now() + timers.QUOTAS.in_flight
        await asyncio.sleep(0.05)
        await asyncio.gather(*(rig.admit(1) for _ in range(20)))
        assert ([each.at for each in rig.writes], round(now() - charged, 3)) == ([round(charged, 3)], ECHO)

    play(scene())


def test_if_the_quota_cannot_be_raised_one_pod_waits_and_the_next_does_not():
    async def scene():
        rig = Rig(our_quota(6))
        rig.leads = False
        return [await rig.admit(4), await rig.admit(4)]

    assert play(scene()) == [(None, timers.CALLS.hold), (None, 0)]
