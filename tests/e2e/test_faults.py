"""Faults of the API server, of the solver and of what the operator wrote."""

import signal
import time

import pytest

from fairshare.scheduling import durations
from tests.localcluster.contest import Contest
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect

FAIR = (1, 3)
VALUES = "--set=reclaim.enabled=true,reclaim.graceSeconds=1,reclaim.minRunSeconds=0"


@pytest.fixture
def teams(world, proxy):
    return world.namespace("light", weight=1), world.namespace("heavy", weight=3)


def test_nothing_is_written_while_the_node_list_is_late(world, local, proxy):
    world.add_nodes(world.node("only", cpu=4))
    a, b = map(world.namespace, "ab")
    world.backlog(a, 4)
    world.expect_running({a: 4}, hold=0)
    world.wait_for_quota(b)
    (replica,) = local.replicas()
    replica.stop()
    world.backlog(b, 2, schedulerName="fairshare")  # now an eviction is due, and so is a quota
    world.api.delete("resourcequotas", "fairshare", b)

    proxy.hold_lists("nodes")
    restarted = time.monotonic()
    replica.start(wait=False)
    wait_for(lambda: any(r.at > restarted and r.resource == "nodes" for r in proxy.requests), "the list of nodes")
    time.sleep(30)
    assert not [request for request in proxy.requests if request.at > restarted and request.writes]
    assert not replica.is_ready()

    proxy.heal()
    world.wait_for_quota(b)
    world.expect_running({a: 2, b: 2}, timeout=30)


def test_a_silent_watch_and_an_expired_one_are_repaired(world, local, proxy):
    world.add_nodes(world.node("first", cpu=4))
    a, gone = world.namespace("a"), world.namespace("gone")
    names = world.pods(a, 4)
    world.backlog(gone, 4)
    world.expect_metric("fairshare_share", {a: 2, gone: 2})
    (replica,) = local.replicas()

    began = time.monotonic()
    for resource in ("nodes", "pods", "namespaces"):
        wait_for(lambda resource=resource: proxy.silence(resource), f"a watch of {resource}")
    world.add_nodes(world.node("second", cpu=2))
    world.api.delete("pods", names[0], a, gracePeriodSeconds=0)
    world.set_weight(gone, None)
    world.api.delete("deployments", "work", gone)
    wait_for(lambda: not world.api.list("pods", gone), "the pods to go")
    assert replica.metric("fairshare_running", namespace=a, resource="cpu") == 4  # it has seen none of this
    proxy.expire("pods")
    proxy.expire("namespaces")
    world.expect_metric("fairshare_running", {a: 3, gone: 0})
    expect(lambda: world.quota(gone), None, hold=0)

    world.pods(a, 5)
    wait_for(lambda: replica.metric("fairshare_watch_staleness_seconds", kind="nodes") > 20, "the metric to show it")
    world.expect_metric("fairshare_share", {a: 6}, timeout=90 - (time.monotonic() - began))
    expect(lambda: replica.metric("fairshare_watch_staleness_seconds", kind="nodes") < 20, True, hold=0)


def test_quotas_come_back_through_conflicts_and_throttling_beside_a_terminating_namespace(world, proxy, teams):
    light, heavy = teams
    world.add_nodes(world.node("only", cpu=4))
    leaving = world.namespace("leaving")
    world.api.create("configmaps", {"metadata": {"name": "stuck", "finalizers": ["example.com/stuck"]}}, leaving)
    world.go_around(heavy)
    world.wait_for_quota(light)
    world.wait_for_quota(leaving)
    try:
        world.api.delete("namespaces", leaving)
        refusals = [
            proxy.refuse(status, lambda r: r.writes and r.resource == "resourcequotas", 1) for status in (409, 429)
        ]
        refusals += [proxy.refuse(status, lambda r: r.writes and r.resource == "leases", 1) for status in (409, 429)]
        world.api.delete("resourcequotas", "fairshare", light)
        world.api.patch("resourcequotas", "fairshare", {"spec": {"hard": {"requests.cpu": "1", "pods": "0"}}}, heavy)

        def repaired():
            hard = world.quota(heavy)["spec"]["hard"]
            return bool(world.quota(light)), hard["requests.cpu"], "pods" in hard

        expect(repaired, (True, "8", False))  # the node, and as much again of headroom
        expect(lambda: [refusal.left for refusal in refusals], [0] * 4, hold=0)

        expect(lambda: world.quota(leaving), None)
        assert world.api.get("namespaces", leaving)["status"]["phase"] == "Terminating"
        assert not [request for request in proxy.writes() if request.status == 403]
    finally:
        world.api.patch("configmaps", "stuck", {"metadata": {"finalizers": None}}, leaving)


def contend_behind_a_filler(world, teams):
    """Both teams wait for a full node. Returns a function that empties it."""
    (node,) = world.add_nodes(world.node("only", cpu=4))
    filler = world.namespace("filler", weight=0.000001)
    world.pods(filler, 1, cpu=4, nodeName=node)
    for namespace in teams:
        world.backlog(namespace, 4)
    world.expect_metric("fairshare_share", dict(zip(teams, FAIR, strict=True)))
    return lambda: world.api.delete("pods", namespace=filler, gracePeriodSeconds=0)


@pytest.mark.parametrize("resource", ["nodes", "jobs"])
def test_pods_are_judged_and_nothing_is_written_while_a_kind_is_listed_again(world, proxy, teams, resource):
    light, heavy = teams
    make_room = contend_behind_a_filler(world, teams)
    world.wait_for_quota(light)
    proxy.hold_lists(resource)
    wait_for(lambda: proxy.expire(resource), "a watch")
    wait_for(lambda: proxy.lists_held, "a second list")
    held = time.monotonic()
    world.api.delete("resourcequotas", "fairshare", light)
    make_room()
    world.expect_running({light: 1, heavy: 3})
    assert not proxy.writes(since=held + 0.5)
    proxy.heal()
    world.wait_for_quota(light)


def test_the_watches_come_back_after_an_error_that_ends_kopf_while_others_are_failing(world, local, proxy, teams):
    (replica,) = local.replicas()
    restarts = replica.log().count("Restarting the watches")
    refusal = proxy.refuse(503, lambda request: request.resource == "limitranges")
    wait_for(lambda: proxy.expire("limitranges"), "a watch of LimitRanges")
    wait_for(lambda: any(request.status == refusal.status for request in proxy.requests), "kopf to be retrying")
    wait_for(lambda: proxy.expire("nodes", 500), "a watch of nodes")
    wait_for(lambda: replica.log().count("Restarting the watches") > restarts, "kopf to be ended", 15)
    proxy.heal()
    world.add_nodes(world.node("new", cpu=4))
    world.pods(teams[0], 4)
    world.expect_metric("fairshare_share", {teams[0]: 4})


def test_room_that_came_free_while_the_scheduler_was_away_is_still_shared(world, local, proxy, teams):
    light, heavy = teams
    make_room = contend_behind_a_filler(world, teams)
    (scheduler,) = local.replicas("scheduler")
    scheduler.stop()
    try:
        make_room()
        world.expect_metric("fairshare_share", {light: 1, heavy: 3}, hold=durations.READY.patience + 3)
    finally:
        scheduler.start()
    world.expect_running({light: 1, heavy: 3})
    assert not [request for request in proxy.writes() if request.resource == "pods/eviction"]


def test_the_last_shares_hold_while_the_solver_hangs_and_new_ones_come_after_it_dies(world, local, teams):
    light, heavy = teams
    make_room = contend_behind_a_filler(world, teams)
    (replica,) = local.replicas()
    failed = replica.metric("fairshare_solves_total", result="failed")

    replica.signal_solver(signal.SIGSTOP)
    try:
        make_room()
        world.expect_running({light: 1, heavy: 3})
        world.set_weight(light, 3)
        # A new weight starts a solve within a second, so by the end of this the operator is waiting for one.
        world.expect_metric("fairshare_share", {light: 1, heavy: 3}, timeout=0, hold=3)
    finally:
        replica.signal_solver(signal.SIGKILL)
    world.expect_metric("fairshare_share", {light: 2, heavy: 2})
    assert replica.metric("fairshare_solves_total", result="failed") == failed + 1


def test_pods_pass_while_the_operator_is_cut_off_and_shares_return_after_an_api_server_restart(
    world, local, proxy, teams
):
    (replica,) = local.replicas()
    pid = replica.process.pid
    contest = Contest(world, *teams)
    proxy.refuse(503, lambda request: not request.checks_a_caller)  # or the metrics would be closed too
    local.restart_api_server()
    wait_for(lambda: not replica.metric("fairshare_leader"), "the leader to stand down", 12)
    assert contest.run() == (4, 0)

    proxy.heal()
    healed = time.monotonic()

    def watching():
        return {r.resource for r in proxy.requests if r.at > healed and (r.verb, r.status) == ("watch", 200)}

    wait_for(lambda: {"nodes", "pods", "namespaces"} <= watching(), "the watches")
    wait_for(lambda: replica.metric("fairshare_leader"), "the leader to return")
    world.wait_until_routed(teams[0])
    contest = Contest(world, *teams)
    world.expect_metric("fairshare_waiting", dict.fromkeys(teams, 4))  # a watch that resumes may yet have to list
    assert contest.run() == FAIR
    assert replica.process.pid == pid
