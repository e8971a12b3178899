"""A higher priority takes room from a lower one, for gangs and under maximums too. Reclaim is off."""

import pytest

from tests.e2e.side_by_side import own_case, side_by_side
from tests.e2e.workloads import Running, join_team, replicate, required, submit
from tests.localcluster import objects
from tests.localcluster.gangs import bound_by_job
from tests.localcluster.objects import GPU
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect

URGENT = {"priorityClassName": "urgent"}
LISTENER = objects.pod(gpus=1)["spec"]["containers"][0] | {"ports": [{"containerPort": 80, "hostPort": 80}]}
ON_A_PORT = {"containers": [LISTENER]}
APART = {"labels": {"role": "trainer"}} | required("podAntiAffinity", {"role": "trainer"})
# The GPUs of each node, and what the members of both gangs have in their specs.
MEMBERS = {
    "plain": ([4], {}),
    "host ports": ([1] * 4, ON_A_PORT),
    "anti-affinity": ([1] * 4, APART),
    "host ports, and GPUs to spare": ([2] * 4, ON_A_PORT),
    "anti-affinity, and GPUs to spare": ([2] * 4, APART),
}


@pytest.fixture(scope="module", autouse=True)
def urgent(cluster):
    cluster.kubectl("create", "priorityclass", "urgent", "--value=1000")
    yield
    cluster.kubectl("delete", "priorityclass", "urgent")


def add_urgent(case, pods, **details):
    """One pod, or else a gang."""
    if pods == 1:
        case.deploy(case.a, 1, "urgent", **{"gpus": 1} | URGENT | details)
    else:
        submit(case, case.a, "urgent", pods, **URGENT | details)


def expect_preempted(case, before, victims, placed):
    """That many of A's low pods go, each with an event, and A is left with these pods by their label `app`."""
    world = case.world
    expect(lambda: (before.gone(), bound_by_job(world.api, case.a)), (["low"] * victims, placed), hold=1)
    expect(lambda: len({e["involvedObject"]["name"] for e in world.events(case.a, "Preempted")}), victims, hold=0)


@pytest.mark.parametrize(
    ("nodes", "low", "members", "gpus_each", "victims"),
    [([2], 1, 2, 1, 1), ([4] * 3, 12, 4, 2, 8), ([2] * 4, 8, 3, 2, 6), ([4] * 2, 6, 8, 1, 6)],
    ids=["one node", "halves of nodes", "whole nodes", "all of two nodes"],
)
@side_by_side
def test_an_urgent_gang_preempts_just_enough_for_all_its_members(world, nodes, low, members, gpus_each, victims):
    case = own_case(world, *({"gpus": gpus} for gpus in nodes))
    case.deploy(case.a, low, "low", gpus=1)
    case.expect(low, 0)
    before = Running(world, case.a)
    add_urgent(case, members, gpus=gpus_each)
    left = {"low": low - victims} if low > victims else {}
    expect_preempted(case, before, victims, {"urgent": members} | left)


@side_by_side
def test_an_urgent_gang_preempts_a_bare_pod_as_the_scheduler_would(world):
    case = own_case(world, {"gpus": 2})
    world.pods(case.a, 1, gpus=1, select=case.select, labels={"app": "low"})
    case.expect(1, 0)
    before = Running(world, case.a)
    add_urgent(case, 2)
    expect_preempted(case, before, 1, {"urgent": 2})


@side_by_side
def test_nothing_is_preempted_for_a_gang_that_also_needs_another_namespaces_share(world):
    case = own_case(world, {"gpus": 4})
    for namespace in (case.a, case.b):
        case.deploy(namespace, 2, "low", gpus=1)
    case.expect(2, 2)
    before = Running(world, case.a, case.b)
    add_urgent(case, 3)
    wait_for(lambda: len(world.waiting_pods(case.a)) >= 3, "the Job's pods")
    expect(lambda: (before.gone(), bound_by_job(world.api, case.a)), ([], {"low": 2}), timeout=0, hold=3)


@pytest.mark.parametrize(("members", "pods"), [("plain", 1), ("host ports", 1), *((each, 4) for each in MEMBERS)])
@side_by_side
def test_a_low_gang_goes_whole(world, members, pods):
    nodes, spec = MEMBERS[members]
    case = own_case(world, *({"gpus": gpus} for gpus in nodes))
    replicate(case, case.a, "low", 4, gpus=1, **spec)
    case.expect(4, 0)
    before = Running(world, case.a)
    add_urgent(case, pods, **spec)
    expect_preempted(case, before, 4, {"urgent": pods})


@pytest.mark.parametrize("pods", [1, 2])
@pytest.mark.parametrize("owner", ["namespace", "team"])
@side_by_side
def test_urgent_work_replaces_low_pods_under_a_maximum(world, owner, pods):
    """The node has GPUs to spare. In the team, B runs its half of the maximum, and keeps it."""
    case = own_case(world, {"gpus": 8})
    if owner == "team":
        join_team(world, case.a, case.b, maximum=[{"resources": {GPU: 4}}])
    else:
        world.api.patch("namespaces", case.a, {"metadata": {"annotations": {"fairshare.sched/maximum": f"{GPU}=2"}}})
    case.deploy(case.a, 2, "low", gpus=1), case.deploy(case.b, 2, "other", gpus=1)
    case.expect(2, 2)
    wait_for(lambda: (world.api.get("fairshares", "fairshare", case.a) or {}).get("status"), "A's FairShare")
    before = Running(world, case.a, case.b)
    add_urgent(case, pods)
    expect_preempted(case, before, pods, {"urgent": 1, "low": 1} if pods == 1 else {"urgent": 2})


def test_all_the_room_of_a_minimum_is_preempted_for_at_once(world):
    """No victim can end until all are chosen, so one preemption after another would never finish.

    benchmarks/preemption.py times this beside the stock scheduler.
    """
    case = own_case(world, {"gpus": 4}, {"gpus": 4})
    join_team(world, case.a, minimum=[{"resources": {GPU: 8}}])
    case.deploy(case.a, 2, "urgent", gpus=1, **URGENT)
    case.expect(2, 0)
    case.deploy(case.b, 12, "low", gpus=1)
    case.expect(2, 6)
    before = Running(world, case.b)

    def set_finalizers(finalizers):
        for pod in before.pods:
            world.api.patch("pods", pod["metadata"]["name"], {"metadata": {"finalizers": finalizers}}, case.b)

    set_finalizers(["example.com/slow"])
    try:
        world.api.patch("deployments", "urgent", {"spec": {"replicas": 8}}, case.a)
        expect(before.gone, ["low"] * 6, timeout=15, hold=0)
    finally:
        set_finalizers(None)
    case.expect(8, 0)
    # None of B's replacements got in between, only to be preempted in its turn.
    assert len({event["involvedObject"]["name"] for event in world.events(case.b, "Scheduled")}) == 6


@side_by_side
def test_a_budget_stops_a_priority_no_more_than_it_does_without_fairshare(world):
    case = own_case(world, {"gpus": 1})
    case.deploy(case.a, 1, "low", gpus=1)
    case.expect(1, 0)
    world.cluster.kubectl(*f"create pdb guard --namespace={case.a} --selector=app=low --min-available=1".split())
    before = Running(world, case.a)
    add_urgent(case, 1)
    expect_preempted(case, before, 1, {"urgent": 1})
