from collections import defaultdict

import pytest

from fairshare.cluster.records import Namespace
from fairshare.errors import InputError
from fairshare.simulation.scenario import Cluster, Job, under_load
from fairshare.simulation.traces import alibaba_trace
from fairshare.simulation.workloads import from_alibaba, from_dump
from tests.records import GIB, GPU, node, pod, shape
from tests.simulation import traces


def alibaba(folder, **options):
    machines, tasks = alibaba_trace.read_machines(folder), alibaba_trace.read_tasks(folder)
    return from_alibaba(machines, tasks, **{"nodes": 100, "by_shape": True, "seed": 0} | options)


def test_alibaba_rows_become_whole_pods_with_their_run_times(tmp_path):
    rows = ["late,500,1024,1,460,T4|T4,LS,Running,50,999999,60", "early,1000,2048,0,0,,BE,Failed,10,100,40"]
    traces.write(traces.alibaba(tmp_path) / "openb_pod_list_gpuspec33.csv", [traces.POD_HEADER, *rows])
    _, (early, late) = alibaba(tmp_path)
    assert (early.pod.shape, early.seconds) == (shape(1, memory=2), 60)
    assert (late.pod.shape, late.seconds) == (shape(0.5, gpu=1, memory=1, any_of={f"{GPU}.product": ["T4"]}), 3600)


def test_the_node_list_beside_a_pod_list_may_be_gzipped(tmp_path):
    traces.write(tmp_path / f"{alibaba_trace.NODE_FILE}.gz", [traces.NODE_HEADER, "n,1,1,0,"])
    assert [machine.name for machine in alibaba_trace.read_machines(tmp_path / "pods.csv")] == ["n"]


def test_a_sample_of_alibaba_keeps_every_gpu_model(tmp_path):
    cluster, _ = alibaba(traces.alibaba(tmp_path), nodes=1)
    assert sorted(each.labels.get(f"{GPU}.product", "") for each in cluster.nodes) == ["", "T4", "V100"]
    assert cluster.nodes[0].allocatable == {"cpu": 32000, "memory": 128 * GIB, GPU: 4, "pods": 110}


@pytest.mark.parametrize("by_shape", [True, False])
def test_grouping_by_shape_gives_a_shape_one_owner(tmp_path, by_shape):
    owners = defaultdict(set)
    for job in alibaba(traces.alibaba(tmp_path), by_shape=by_shape)[1]:
        owners[job.pod.shape].add(job.pod.namespace)
    assert all(len(each) == 1 for each in owners.values()) == by_shape


@pytest.mark.parametrize("kinds", [3, 20000])
def test_arrivals_make_the_load_from_the_first_moment(kinds):
    cluster = Cluster([node("n", 400)], {"a": 1})
    jobs = [Job(pod("a", shape(1 + index % 3)), 100 * (1 + index % 3)) for index in range(kinds)]
    scenario = under_load(cluster, jobs, load=1.5, seconds=3000, seed=0)
    for time in (0, 2000):
        alive = [job for job in scenario.jobs if job.pod.created <= time < job.pod.created + job.seconds]
        assert sum(dict(job.pod.shape.request)["cpu"] for job in alive) / 400_000 == pytest.approx(1.5, rel=0.15)


def test_pods_that_fit_nowhere_are_left_out_aloud():
    cluster, small, large = Cluster([node("n", 4)], {"a": 1}), pod("a", shape(1)), pod("a", shape(5))
    scenario = under_load(cluster, [Job(small, 60), Job(large, 60), Job(large, 9)], load=1, seconds=600, seed=0)
    assert {job.pod.shape for job in scenario.jobs} == {small.shape}
    assert scenario.warnings == [
        f"pods that fit on no node are left out: 1, such as {large.name}: no node offers 5 cpu"
    ]
    with pytest.raises(InputError, match="fits on any node"):
        under_load(cluster, [Job(large, 60)], load=1, seconds=600, seed=0)
    with pytest.raises(InputError, match="lower --nodes, --hours or --load"):
        under_load(cluster, [Job(small, 0.001)], load=1, seconds=600, seed=0)


def test_a_dump_gives_the_mix_and_keeps_daemons_and_unmanaged_pods_in_place():
    daemon, unmanaged = pod("a", shape(1), node="n", per_node=True), pod("other", shape(2), node="n")
    mix = [pod("a", shape(3), node="n"), pod("b", shape(4))]
    records = [node("n", 16), node("down", usable=False), Namespace("a", weight="2"), daemon, unmanaged, *mix]
    cluster, kinds, warnings = from_dump(
        [*records, pod("a", shape(5), blocked="gated")], {"b": 3}, set(), nodes=100, mean_seconds=600, seed=0
    )
    assert ([each.name for each in cluster.nodes], cluster.weights, warnings) == (["n"], {"a": 2, "b": 3}, [])
    assert cluster.fixed == [daemon, unmanaged]
    assert {job.pod.uid for job in kinds} == {each.uid for each in mix}
    assert sum(job.seconds for job in kinds) / len(kinds) == pytest.approx(600, rel=0.1)


def test_a_large_dump_without_weights_is_sampled_and_says_so():
    nodes = [*(node(f"n{index}") for index in range(50)), node("rare", labels={"disk": "ssd"})]
    pods = [pod("a", shape(1, select={"disk": "ssd"})), pod("ours", shape(1)), Namespace("ours", weight="1")]
    cluster, _, warnings = from_dump([*nodes, *pods], {}, {"ours"}, nodes=5, mean_seconds=60, seed=0)
    assert (len(cluster.nodes), cluster.nodes[-1].name, cluster.weights) == (6, "rare", {"a": 1})
    assert cluster.state().weights == {"a": 1}
    assert "weight 1" in warnings[1] and "6 of the 51 nodes" in warnings[2]
