"""Two replicas: one writes and judges, and the other is ready to."""

import time

import pytest

from tests.localcluster import objects
from tests.localcluster.cluster import NAMESPACE, RELEASE
from tests.localcluster.contest import Contest
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect

FAIR = (1, 3)
VALUES = "--set=replicas=2"


@pytest.fixture
def teams(world, proxy):
    return world.namespace("light", weight=1), world.namespace("heavy", weight=3)


def roles(local):
    leader = local.leader()
    (standby,) = (replica for replica in local.replicas() if replica.name != leader.name)
    expect(lambda: [replica.metric("fairshare_leader") for replica in (leader, standby)], [1, 0], hold=0)
    return leader, standby


def filter_at(local, replica):
    call = {"Pod": {"metadata": {"name": "p", "namespace": "default", "uid": "p"}, "spec": {}}, "NodeNames": ["n"]}
    with local.scheduler_session() as session:
        return session.post(replica.url("extender", "/filter"), json=call, timeout=5)


def test_there_is_one_decision_and_one_writer_and_a_standby_takes_over_from_a_killed_leader(world, local, proxy, teams):
    leader, standby = roles(local)
    judged = leader.metric("fairshare_filter_answers_total")
    answer = filter_at(local, standby)
    assert (answer.json()["NodeNames"], answer.headers["Connection"]) == (["n"], "close")
    assert leader.metric("fairshare_filter_answers_total") == judged + 1
    assert Contest(world, *teams).run() == FAIR
    assert proxy.writes(by=leader) and not proxy.writes(by=standby)

    leader.kill()
    killed = time.monotonic()
    assert filter_at(local, standby).json()["NodeNames"] == ["n"]
    wait_for(lambda: world.is_gated(teams[0]), "the standby to answer the webhook")
    contest = Contest(world, *teams)
    wait_for(lambda: standby.metric("fairshare_leader"), "the standby to lead", 20 - (time.monotonic() - killed))
    assert contest.run() == FAIR


def test_a_burst_that_a_standby_admits_does_not_outrun_the_quota(world, local, proxy):
    world.add_nodes(world.node("only", gpus=8))
    a = world.namespace("a")
    world.wait_for_limit(a, objects.GPU)
    leader, standby = roles(local)
    routed = leader.metric("fairshare_routed_pods_total")
    world.pods(a, 1, gpus=1)
    if leader.metric("fairshare_routed_pods_total") > routed:  # the API server keeps to that connection
        world.api.patch("leases", RELEASE, {"spec": {"holderIdentity": standby.name}}, NAMESPACE)
        leader, standby = roles(local)
    routed = standby.metric("fairshare_routed_pods_total")
    world.pods(a, 50, gpus=1)
    world.pods(a, 1, gpus=500)
    assert (
        standby.metric("fairshare_routed_pods_total") > routed + 25
    )  # it passes those that need a raise to the leader


def test_a_leader_that_was_paused_writes_nothing_and_one_that_stops_hands_over(world, local, proxy, teams):
    light, _ = teams
    world.add_nodes(world.node("spare", cpu=1))
    world.wait_for_quota(light)
    leader, standby = roles(local)
    leader.pause()
    world.api.delete("resourcequotas", "fairshare", light)  # work that the leader finds on waking
    world.set_weight(light, "abc")
    assert filter_at(local, standby).json()["NodeNames"] == ["n"]
    world.wait_for_quota(light)
    resumed = time.monotonic()
    leader.resume()
    assert leader.metric("fairshare_leader") == 0
    wait_for(leader.is_ready, "the old leader to be ready")
    assert Contest(world, *teams).run() == FAIR
    assert local.leader_name() == standby.name
    assert not proxy.writes(since=resumed, by=leader)

    answers = leader.metric("fairshare_filter_answers_total", result="allowed")
    standby.stop()
    filter_at(local, leader)  # before it would next have looked at the Lease
    assert leader.metric("fairshare_filter_answers_total", result="allowed") == answers + 1
    wait_for(lambda: leader.metric("fairshare_leader"), "a hand-over well before the Lease could expire", 6)
