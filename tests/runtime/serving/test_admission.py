from types import SimpleNamespace

import pytest

from fairshare import names
from fairshare.cluster.records import Namespace
from fairshare.runtime.serving.admission import Router
from fairshare.runtime.writing.resource_quotas import Quotas
from fairshare.scheduling import durations
from fairshare.scheduling.history import History
from fairshare.scheduling.rules import Rules
from fairshare.scheduling.scheduler import Scheduler
from fairshare.shares.plan import make_plan
from tests.records import node, pod, shape
from tests.runtime.stand_ins import FakeApi, pod_json, review_of, settings, show, verdict_of, view_of
from tests.runtime.virtual_time import after, play, timed

ROUTED = {"/spec/schedulerName": "fairshare"}
GATE = {"name": names.QUEUE_GATE}
ON_A_NODE = {"nodeName": "n"}


class Rig:
    def __init__(self, *, alive=True, leaders_answer=None):
        namespaces = Namespace("a", weight="1"), Namespace("capped", maximum="cpu=3"), Namespace("kube-system")
        self.view = view = view_of(node("n"), *namespaces)
        scheduler = Scheduler(view.state, make_plan(view.state.snapshot()), History(), Rules())
        quotas = Quotas(settings(), view, FakeApi().writer, lambda: scheduler.plan)

        async def relay(request, path):
            return leaders_answer

        router = Router(settings(), view, SimpleNamespace(alive=alive), quotas, lambda: scheduler, lambda: True, relay)
        self.handle = router.routes()[0].handler

    async def admit(self, pod, **fields):
        return verdict_of(await self.handle(review_of(pod, **fields)))


@pytest.mark.parametrize(
    ("pod", "patch"),
    [
        (pod_json(), ROUTED),
        (pod_json("kube-system"), {}),
        (pod_json(spec={"schedulerName": "another"}), {}),
        (pod_json(spec=ON_A_NODE), {}),
        (pod_json("capped"), ROUTED | {"/spec/schedulingGates": [GATE]}),
        (pod_json("capped", spec={"schedulingGates": [{"name": "x"}]}), ROUTED | {"/spec/schedulingGates/-": GATE}),
    ],
)
def test_what_is_routed_and_gated(pod, patch):
    assert play(Rig().admit(pod)) == patch


def test_nothing_is_routed_to_a_scheduler_that_is_down_and_the_next_call_may_reach_another_replica():
    response = play(Rig(alive=False).handle(review_of(pod_json("capped"))))
    assert (verdict_of(response), response.keep_alive) == ({}, False)


def test_a_standby_leaves_a_pod_that_bypasses_the_scheduler_to_the_leader():
    rig = Rig(leaders_answer="theirs")
    assert play(rig.handle(review_of(pod_json("capped", spec=ON_A_NODE)))) == "theirs"
    assert play(rig.admit(pod_json("capped")))


def test_a_pod_that_bypasses_the_scheduler_is_refused_at_once_beyond_a_maximum():
    refusal, seconds = play(timed(Rig().admit(pod_json("capped", "4", ON_A_NODE))))
    assert ("it would exceed" in refusal, seconds) == (True, 0)


@pytest.mark.parametrize(("shown_at", "refused", "waits"), [(0.051, True, 0.051), (9, False, durations.LAG.admission)])
def test_a_pod_behind_an_unseen_one_waits_just_until_that_is_seen_or_forgotten(shown_at, refused, waits):
    async def scene():
        rig, wanted = Rig(), pod_json("capped", "2", ON_A_NODE)
        assert await rig.admit(wanted, dryRun=True) == await rig.admit(wanted) == {}
        after(shown_at, show, rig.view, pod("capped", shape(2), node="n"))
        return await timed(rig.admit(wanted))

    verdict, seconds = play(scene())
    assert (bool(verdict), seconds) == (refused, pytest.approx(waits, abs=0.003))


def owned_by(kind):
    return {"ownerReferences": [{"kind": kind, "name": "owner", "controller": True}]}


@pytest.mark.parametrize(
    ("spec", "metadata", "limited"),
    [
        ({"restartPolicy": "Always"}, {}, True),
        ({"restartPolicy": "Never"}, owned_by("Workflow"), True),
        ({"restartPolicy": "OnFailure"}, owned_by("Workflow"), True),
        ({"restartPolicy": "Always"}, owned_by("CloneSet"), False),
        ({"activeDeadlineSeconds": 61}, {}, True),
        ({"activeDeadlineSeconds": 60}, {}, False),
        ({"schedulerName": "another"}, {}, True),
    ],
)
def test_which_pods_get_their_namespaces_run_time_limit(spec, metadata, limited):
    rig = Rig()
    show(rig.view, Namespace("a", weight="1", max_run_time=60))
    patch = play(rig.admit(pod_json(spec=spec, **metadata)))
    assert patch.get("/spec/activeDeadlineSeconds") == (60 if limited else None)


def test_a_limit_alone_leaves_the_policies_notes_for_them_to_route_by():
    rig = Rig(alive=False)
    show(rig.view, Namespace("a", weight="1", max_run_time=60))
    noted = pod_json(annotations={names.WEBHOOK_NOTE: "call", names.SCHEDULER_NOTE: "true"})
    assert play(rig.admit(noted)) == {"/spec/activeDeadlineSeconds": 60}


def test_no_limit_is_set_in_an_excluded_namespace_or_on_a_resize():
    rig = Rig()
    show(rig.view, Namespace("a", weight="1", max_run_time=60), Namespace("kube-system", max_run_time=60))
    assert play(rig.admit(pod_json("kube-system"))) == {}
    assert play(rig.admit(pod_json(spec=ON_A_NODE), subResource="resize")) == {}
