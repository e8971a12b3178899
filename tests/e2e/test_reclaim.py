import time

import pytest

from tests.cluster.dra import objects as dra
from tests.e2e.devices import Devices
from tests.e2e.side_by_side import side_by_side
from tests.localcluster import objects
from tests.localcluster.gangs import GANG, SIZE, gang_job, marked
from tests.localcluster.processes import wait_for
from tests.localcluster.reclaim import SETTLED_SECONDS, Case, install_with_reclaim
from tests.localcluster.world import expect

NEVER = {"fairshare.sched/reclaim": "false"}
HOSTNAME = "kubernetes.io/hostname"
OVERDUE_SECONDS = 20  # after its deletionTimestamp, a pod is no longer waited for
EACH_OTHER = {"labelSelector": {"matchLabels": {"app": "work"}}, "topologyKey": HOSTNAME}
LISTENER = objects.pod()["spec"]["containers"][0] | {"ports": [{"containerPort": 80, "hostPort": 80}]}
APART = {
    "affinity": {"affinity": {"podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [EACH_OTHER]}}},
    "spread": {"topologySpreadConstraints": [EACH_OTHER | {"maxSkew": 1, "whenUnsatisfiable": "DoNotSchedule"}]},
    "port": {"containers": [LISTENER]},
}


@pytest.fixture(scope="module", autouse=True)
def reclaim(cluster):
    install_with_reclaim(cluster)
    yield
    cluster.install()


@side_by_side
def test_reclaim_evicts_the_fewest_pods_and_then_stops(world):
    one = Case(world, "one", {"gpus": 5}, weights=(4, 1))
    two = Case(world, "two", {"gpus": 8})
    move = Case(world, "move", {"gpus": 2, "labels": {"gpu": "h100"}})
    one.deploy(one.a, 7, cpu=0, gpus=1)
    two.deploy(two.a, 4, cpu=0, gpus=2)
    move.deploy(move.a, 2, cpu=0, gpus=1)
    one.expect(5, 0), two.expect(4, 0), move.expect(2, 0)
    world.add_nodes(world.node("a100", gpus=2, labels=move.select | {"gpu": "a100"}))
    one.deploy(one.b, 1, cpu=0, gpus=1)
    two.deploy(two.b, 1, cpu=0, gpus=3)
    move.deploy(move.b, 2, cpu=0, gpus=1, select={"gpu": "h100"})
    one.expect(4, 1), two.expect(2, 1), move.expect(2, 2)

    # Each change of another namespace's weight is a cycle.
    bystander = world.namespace("bystander")
    cycles = lambda: world.cluster.metric("fairshare_solves_total", result="certified")  # noqa: E731
    first, deadline = cycles(), time.monotonic() + 60
    while (done := cycles() - first) < 100:
        assert time.monotonic() < deadline
        world.set_weight(bystander, 2 + done)
        time.sleep(0.03)
    assert [len(case.evictions()) for case in (one, two, move)] == [1, 2, 2]
    assert f"for pod {one.b}/work-" in one.evictions()[0]
    assert "can run in another pool" in move.evictions()[0]
    assert world.running_by("gpu", move.a) == {"a100": 2}


def halves(world, name):
    """A runs on one node and B on the other, and both want more."""
    case = Case(world, name, {"cpu": 4})
    case.deploy(case.a, 8)
    case.expect(4, 0)
    # B's pods wait for a second node, not for A's.
    opened = world.add_closed_nodes(world.node(f"{name}-second", cpu=4, labels=case.select))
    world.api.patch("namespaces", case.a, {"metadata": {"annotations": NEVER}})
    case.deploy(case.b, 8)
    opened()
    case.expect(4, 4)
    world.api.patch("namespaces", case.a, {"metadata": {"annotations": dict.fromkeys(NEVER)}})
    return case


@side_by_side
def test_nothing_is_evicted_for_a_cordon_an_autoscaler_in_vain_or_against_a_budget(world):
    cordon, removal = halves(world, "cordon"), halves(world, "removal")
    world.cordon(cordon.nodes[0])
    taint = {"key": "ToBeDeletedByClusterAutoscaler", "value": "1766300000", "effect": "NoSchedule"}
    world.api.patch("nodes", removal.nodes[0], {"spec": {"taints": [taint]}})

    vain = Case(world, "vain", {"cpu": 4}, {"cpu": 4})
    for node in vain.nodes:
        world.pods(vain.a, 1, select={"kubernetes.io/hostname": node})  # no controller would bring these back
    vain.expect(2, 0)
    vain.deploy(vain.a, 6)
    vain.expect(8, 0)
    vain.deploy(vain.b, 1, cpu=4)

    budget = Case(world, "budget", {"cpu": 4})
    budget.deploy(budget.a, 4)
    budget.expect(4, 0)
    guard = f"create pdb guard --namespace={budget.a} --selector=app=work --max-unavailable=1"
    world.cluster.kubectl(*guard.split())
    budget.deploy(budget.b, 1, cpu=2)  # needs two evictions, and the budget allows one

    wait_for(lambda: world.cluster.metric("fairshare_evictions_total", result="refused"), "the budget to be heeded")
    time.sleep(SETTLED_SECONDS)
    cases = (cordon, removal, vain, budget)
    assert [case.evictions() for case in cases] == [[]] * 4
    assert [world.running(case.a, case.b) for case in cases] == [(4, 4), (4, 4), (8, 0), (4, 0)]


def test_a_budget_that_allows_nothing_stops_even_one_eviction(world):
    case = Case(world, "zero", {"cpu": 2})
    case.deploy(case.a, 2)
    case.expect(2, 0)
    world.cluster.kubectl(*f"create pdb guard --namespace={case.a} --selector=app=work --min-available=2".split())
    refused = lambda: world.cluster.metric("fairshare_evictions_total", result="refused") or 0  # noqa: E731
    before = refused()
    world.api.create("pods", objects.pod(select=case.select), case.b)
    wait_for(lambda: refused() >= before + 2, "both pods to be tried")
    assert (world.running(case.a, case.b), case.evictions()) == ((2, 0), [])


@side_by_side
def test_reclaim_takes_a_gangs_spare_pod_and_then_all_or_none(world):
    kept, taken = Case(world, "kept", {"gpus": 5}), Case(world, "taken", {"gpus": 2}, {"gpus": 3}, weights=(1, 4))
    for case in (kept, taken):
        world.api.create("jobs", gang_job("train", 4, pods=5, select=case.select), case.a)
    kept.expect(5, 0), taken.expect(5, 0)
    for case in (kept, taken):
        case.deploy(case.b, 5, gpus=1)
    world.expect_running({kept.a: 4, kept.b: 1, taken.a: 0, taken.b: 5}, timeout=40)
    events = sorted(world.events(taken.a, "Reclaimed"), key=lambda event: int(event["metadata"]["resourceVersion"]))
    assert ["with the rest of its gang" in event["message"] for event in events] == [False] + [True] * 4
    assert len(kept.evictions()) == 1


@pytest.fixture
def patient(cluster):
    """A PriorityClass for which nothing is evicted."""
    cluster.api.create("priorityclasses", {"metadata": {"name": "patient"}, "value": 0, "preemptionPolicy": "Never"})
    yield "patient"
    cluster.api.delete("priorityclasses", "patient")


def test_a_partial_start_is_undone_only_if_nothing_is_lost(world, local, patient):
    """Three members of each gang start while the operator is down, and there is no room for the fourth."""
    bare, job, replicas = cases = [Case(world, name, {"gpus": 3}) for name in ("bare", "job", "replicas")]
    for case in cases:
        world.wait_for_quota(case.a)
    open_nodes = world.add_closed_nodes(*(world.node(f"late{n}", gpus=1, labels=c.select) for n, c in enumerate(cases)))
    for case in cases:
        world.cordon(case.nodes[0])
    local.leader().stop()
    template = {case: marked(objects.pod(gpus=1, select=case.select), {GANG: "train", SIZE: "4"}) for case in cases}
    for _ in range(4):
        world.api.create("pods", template[bare], bare.a)
    once = gang_job("train", 4, select=job.select)
    world.api.create("jobs", once | {"spec": once["spec"] | {"backoffLimit": 0}}, job.a)
    world.api.create("replicasets", objects.controller("train", template[replicas], replicas=4), replicas.a)
    expect(lambda: [len(world.waiting_pods(case.a)) for case in cases], [4] * 3, hold=1)  # start times are in seconds
    for case in cases:
        world.cordon(case.nodes[0], False)
    world.expect_running({case.a: 3 for case in cases}, hold=0)
    local.replicas()[0].start()

    wait_for(lambda: len(world.events(replicas.a, "GangUndone")) == 3, "an event on each", 40)
    assert "only 3 of the 4 members of gang train" in world.events(replicas.a, "GangUndone")[0]["message"]
    for case in (bare, job):
        (event,) = wait_for(lambda case=case: world.events(case.a, "GangPartial"), "an event on the missing member")
        assert "3 of the 4 members" in event["message"]
        world.pods(case.b, 1, gpus=1, select=case.select, priorityClassName=patient)
    world.expect_running({bare.a: 3, job.a: 3, replicas.a: 0})

    # The missing members come first, although B is below its share.
    open_nodes()
    world.expect_running({bare.a: 4, job.a: 4, replicas.a: 4}, timeout=40, hold=0)
    assert not world.api.get("jobs", "train", job.a)["status"].get("failed")
    assert world.events(bare.a, "GangUndone") == world.events(job.a, "GangUndone") == []


@side_by_side
def test_a_minimum_comes_back_and_so_does_a_share_of_a_teams_maximum(world):
    lent, capped = Case(world, "lent", {"gpus": 8}, weights=(3, 1)), Case(world, "capped", {"cpu": 16})
    team = world.team("capped", maximum=[{"resources": {"cpu": 4}}])
    world.cluster.kubectl("annotate", "namespace", capped.a, capped.b, f"fairshare.sched/team={team}")
    world.cluster.kubectl("annotate", "namespace", lent.b, f"fairshare.sched/minimum={objects.GPU}=6")
    lent.deploy(lent.a, 8, cpu=0, gpus=1), capped.deploy(capped.a, 6)
    lent.expect(8, 0), capped.expect(4, 0)
    lent.deploy(lent.b, 8, cpu=0, gpus=1), capped.deploy(capped.b, 6)
    lent.expect(2, 6), capped.expect(2, 2)
    assert (len(lent.evictions()), len(capped.evictions())) == (6, 2)


def test_a_team_gets_its_own_nodes_back_and_a_gang_its_share_of_a_maximum(world):
    owned, capped = Case(world, "owned", {"gpus": 2, "labels": {"gpu": "h100"}}), Case(world, "gang", {"gpus": 8})
    team = world.team("gang", maximum=[{"resources": {objects.GPU: 4}}])
    world.cluster.kubectl("annotate", "namespace", capped.a, capped.b, f"fairshare.sched/team={team}")
    owned.deploy(owned.a, 2, gpus=1)
    owned.expect(2, 0)
    world.add_nodes(world.node("a100", gpus=2, labels=owned.select | {"gpu": "a100"}))
    owned.deploy(owned.b, 4, gpus=1), capped.deploy(capped.a, 6, gpus=1)
    owned.expect(2, 2), capped.expect(4, 0)

    team = world.team("owner", minimum=[{"resources": {objects.GPU: 2}, "nodeSelector": {"gpu": "h100"}}])
    world.cluster.kubectl("annotate", "namespace", owned.b, f"fairshare.sched/team={team}")
    world.api.create("jobs", gang_job("train", 2, select=capped.select), capped.b)
    capped.expect(2, 2)
    swapped = [{"a100": 2}, {"h100": 2}]
    expect(lambda: [world.running_by("gpu", name) for name in (owned.a, owned.b)], swapped, timeout=40, hold=0)
    assert len(capped.evictions()) == 2


@pytest.mark.needs_minor(34)
def test_reclaim_frees_the_two_devices_that_a_claim_falls_back_on(world):
    with Devices(world) as devices:
        devices.create(dra.device_class())
        a = devices.wanting("a", 6, dra.option())
        devices.machines(only=dra.devices(4, "A100"))
        world.expect_running({a: 4}, hold=0)
        b = devices.wanting("b", 2, [dra.option("H100"), dra.option("A100", count=2)])
        devices.expect({a: {"A100": 2}, b: {"A100": 2}})
        assert len(world.events(a, "Reclaimed")) == 2


@side_by_side
@pytest.mark.parametrize("kind", APART)
def test_pods_that_refuse_to_share_a_node_cost_one_eviction_on_each(world, kind):
    case = Case(world, kind, *[{"cpu": 2}] * 4)
    case.deploy(case.a, 8)
    case.expect(8, 0)
    nodes = {pod["metadata"]["name"]: pod["spec"]["nodeName"] for pod in world.running_pods(case.a)}
    case.deploy(case.b, 4, **APART[kind])

    def outcome():
        victims = (event["involvedObject"]["name"] for event in world.events(case.a, "Reclaimed"))
        return world.running(case.a, case.b), sorted(nodes.get(name, "a replacement's") for name in victims)

    expect(outcome, ((4, 4), case.nodes), hold=SETTLED_SECONDS)


@side_by_side
def test_a_pod_that_never_finishes_terminating_is_not_waited_for(world):
    case = Case(world, "stuck", {"cpu": 6})
    case.deploy(case.a, 6)
    case.expect(6, 0)
    name = world.running_pods(case.a)[0]["metadata"]["name"]
    world.api.patch("pods", name, {"metadata": {"finalizers": ["example.com/stuck"]}}, case.a)
    try:
        world.api.delete("pods", name, case.a, gracePeriodSeconds=1)
        case.deploy(case.b, 2)
        world.expect_running({case.b: 2}, timeout=OVERDUE_SECONDS + 20, hold=0)
        expect(lambda: len(case.evictions()), 2, hold=1)
        assert world.api.get("pods", name, case.a)["metadata"]["deletionTimestamp"]
    finally:
        world.api.patch("pods", name, {"metadata": {"finalizers": None}}, case.a)
