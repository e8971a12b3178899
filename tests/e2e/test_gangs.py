"""Jobs that start whole or not at all. Cases that mostly wait have nodes of their own, and wait together."""

from collections import Counter

import pytest

from fairshare.cli.main import main
from tests.e2e.side_by_side import side_by_side
from tests.e2e.workloads import stream, submit
from tests.localcluster import objects
from tests.localcluster.gangs import GANG, SIZE, TOPOLOGY, bound_by_job, gang_job, marked
from tests.localcluster.processes import wait_for
from tests.localcluster.reclaim import Case
from tests.localcluster.world import expect

HOSTNAME = "kubernetes.io/hostname"


@pytest.fixture
def fairshare(cluster, capsys):
    def run(*arguments):
        assert main([*arguments, "--kubeconfig", str(cluster.kubeconfig)]) == 0
        return " ".join(capsys.readouterr().out.split())

    return run


@pytest.fixture
def explanation(world, fairshare):
    return lambda name: fairshare("explain", world.waiting_pods(name)[0]["metadata"]["name"], "-n", name)


def test_of_two_gangs_that_do_not_fit_together_one_runs_whole_and_then_the_other(world):
    a, b = world.namespace("a"), world.namespace("b")
    for namespace in (a, b):
        world.api.create("jobs", gang_job("train", 6), namespace)
    wait_for(lambda: len(world.waiting_pods(a) + world.waiting_pods(b)) == 12, "the Jobs' pods")
    world.add_nodes(world.node("one", gpus=4), world.node("two", gpus=4))
    expect(lambda: sorted(world.running(a, b)), [0, 6], hold=1)
    first, second = (a, b) if world.running(a) == (6,) else (b, a)
    world.api.delete("jobs", "train", first)
    world.expect_running({first: 0, second: 6}, hold=0)


def test_gangs_that_cannot_start_hold_nothing_and_say_why(world, fairshare, explanation):
    large, few, volume = (Case(world, name, {"cpu": 16, "gpus": 8}) for name in ("large", "few", "volume"))
    submit(large, large.a, "train", 12)
    submit(few, few.a, "train", 8, pods=5)
    claim = {"accessModes": ["ReadWriteOnce"], "storageClassName": "", "resources": {"requests": {"storage": "1Gi"}}}
    world.api.create("persistentvolumeclaims", {"metadata": {"name": "data"}, "spec": claim}, volume.a)
    member = marked(objects.pod(gpus=1, select=volume.select), {GANG: "train", SIZE: "4"})
    mount = {"volumes": [{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}]}
    for pod in [member] * 3 + [member | {"spec": member["spec"] | mount}]:
        world.api.create("pods", pod, volume.a)
    expect(lambda: world.running(large.a, few.a, volume.a), (0, 0, 0), hold=1)
    for case in (large, few, volume):
        case.deploy(case.b, 9, gpus=1)
    for case in (large, few, volume):
        case.expect(0, 8)

    assert "can never fit: it needs 12 nvidia.com/gpu; the nodes that it may use have 8" in explanation(large.a)
    status = fairshare("status", "-o", "json")
    assert "gang Job/train is incomplete: 5 of 8 exist" in status
    assert "cannot start, as its volume is not available" in status
    assert world.cluster.metric("fairshare_gangs", namespace=large.a, state="TooLarge") == 1
    world.expect_metric("fairshare_share", {large.a: 0, large.b: 8}, objects.GPU)
    assert "5 of 8 exist" in world.cluster.http_get(world.cluster.leader_name(), "/")


@side_by_side
def test_a_gang_within_its_share_starts_among_short_pods(world):
    case = Case(world, "short", *[{"gpus": 4}] * 4)
    stream(case, case.a, 24)
    wait_for(lambda: world.running(case.a)[0] >= 12, "A to fill the cluster")
    submit(case, case.b, "train", 8)
    world.expect_running({case.b: 8}, hold=0)


@side_by_side
def test_a_gang_larger_than_its_share_of_a_maximum_starts_among_team_mates_short_pods(world):
    case = Case(world, "capped", {"cpu": 32, "gpus": 16})
    team = world.team("capped", maximum=[{"resources": {objects.GPU: 4}}])
    world.cluster.kubectl("annotate", "namespace", case.a, case.b, f"fairshare.sched/team={team}")
    world.cluster.kubectl("wait", f"team/{team}", "--for=jsonpath={.status}")
    stream(case, case.a, 8)
    wait_for(lambda: world.running(case.a)[0] >= 3 and world.waiting_pods(case.a), "A to fill the maximum")
    submit(case, case.b, "train", 3)
    world.expect_running({case.b: 3}, hold=0)


def test_drivers_that_say_what_they_will_make_all_finish(world):
    a = world.namespace("a")
    for _ in range(10):
        world.api.create("pods", marked(objects.pod(), {SIZE: "4"}, {"spark-role": "driver"}), a)
    world.add_nodes(world.node("only", cpu=8))
    executors, most = {}, 0

    def finished_drivers():
        nonlocal most
        phases = {pod["metadata"]["name"]: pod for pod in world.api.list("pods", a)}
        done = {name for name, pod in phases.items() if pod["status"]["phase"] == "Succeeded"}
        running = [name for name, pod in phases.items() if pod["status"]["phase"] == "Running"]
        drivers = [name for name in running if "ownerReferences" not in phases[name]["metadata"]]
        for name in drivers:
            if name not in executors:
                most = max(most, sum(not executors.get(each, {None}) <= done for each in drivers))
                uid = phases[name]["metadata"]["uid"]
                owner = {"apiVersion": "v1", "kind": "Pod", "name": name, "uid": uid, "controller": True}
                pod = marked(objects.pod(run_for=0.2), labels={"spark-role": "executor"}, ownerReferences=[owner])
                executors[name] = {world.api.create("pods", pod, a)["metadata"]["name"] for _ in range(3)}
            elif executors[name] <= done:
                world.api.patch("pods", name, {"metadata": {"annotations": {objects.RUN_FOR: "1ms"}}}, a)
        return len(executors.keys() & done)

    expect(finished_drivers, 10, timeout=60, hold=0)
    assert most == 2


@side_by_side
def test_a_replacement_is_first_in_its_namespace_and_needs_no_new_quorum(world):
    case = Case(world, "mend", {"gpus": 3}, {"gpus": 1})
    member = marked(objects.pod(gpus=1, select=case.select), {SIZE: "4"})
    world.api.create("replicasets", objects.controller("train", member, replicas=4), case.a)  # a Job waits 10 s
    case.expect(4, 0)
    case.deploy(case.a, 4, "older", gpus=1)
    world.add_nodes(world.node("other", gpus=2, labels=case.select))
    expect(lambda: bound_by_job(world.api, case.a), {"train": 4, "older": 2}, hold=0)

    world.set_ready(case.nodes[1], False)
    world.api.delete("pods", namespace=case.a, fieldSelector=f"spec.nodeName={case.nodes[1]}", gracePeriodSeconds=0)
    wait_for(lambda: len(world.waiting_pods(case.a)) == 3, "the replacement")
    ending = next(pod for pod in world.running_pods(case.a) if pod["metadata"]["labels"]["app"] == "older")
    world.api.delete("pods", ending["metadata"]["name"], case.a, gracePeriodSeconds=0)
    expect(lambda: bound_by_job(world.api, case.a), {"train": 4, "older": 1})


def test_a_gang_takes_the_tightest_rack_that_fits(world, explanation):
    case = Case(world, "racks", *({"gpus": 2, "labels": {"rack": rack}} for rack in "yxyxy"))
    submit(case, case.a, "train", 4, {TOPOLOGY: "rack"})
    submit(case, case.b, "train", 8, {TOPOLOGY: "rack"})
    expect(lambda: world.running_by("rack", case.a), {"x": 4}, hold=0)
    assert "needs 8 nvidia.com/gpu in one rack; the largest has 6" in explanation(case.b)


@side_by_side
def test_members_that_refuse_to_share_a_node_wait_for_enough_nodes(world):
    case = Case(world, "apart", *[{"gpus": 4}] * 3)
    term = {"labelSelector": {"matchLabels": {"app": "train"}}, "topologyKey": HOSTNAME}
    submit(
        case,
        case.a,
        "train",
        4,
        affinity={"podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [term]}},
    )
    wait_for(lambda: len(world.refusals(case.a)) >= 4, "the scheduler to try them")
    assert world.running(case.a) == (0,)
    world.add_nodes(world.node("fourth", gpus=4, labels=case.select))
    expect(lambda: Counter(world.running_by(HOSTNAME, case.a).values()), {1: 4}, hold=0)


@side_by_side
def test_a_bad_size_or_members_that_disagree_get_a_warning_and_strand_no_pod(world):
    case = Case(world, "bad", {"gpus": 4})
    submit(case, case.a, "train", "1.5", pods=2)
    for size in "34":
        world.api.create("pods", marked(objects.pod(gpus=1, select=case.select), {GANG: "train", SIZE: size}), case.b)
    case.expect(2, 2)
    said = {case.a: "gang-size: '1.5' is not a size", case.b: "its members disagree on its size: 3 and 4"}
    for namespace, words in said.items():
        expect(
            lambda ns=namespace, w=words: [w in e["message"] for e in world.events(ns, "InvalidGang")], [True], hold=0
        )
