"""Partitionable and shared-capacity devices, from a dump to shares."""

import json

import pytest

from fairshare.cluster.dra.listing import Listing
from fairshare.cluster.objects.quantity import format_amount, in_base_units, parse_amount
from fairshare.cluster.pools.gpu_parts import gpu_part
from fairshare.cluster.state import ClusterState
from fairshare.quotas.quota_resources import quota_capacity
from fairshare.shares.plan import make_plan
from tests.cluster.dra import nvidia
from tests.cluster.dra import objects as dra
from tests.cluster.dra.nvidia import SLICES, WHOLES, gpu, memory, mig
from tests.cluster.dra.test_shares import Report, holding, wanting
from tests.dumps import GPU, namespace, node, pods, runner

SEVENTH = mig("1g.10gb")


def machine(name="n", dynamic=0, others=()):
    return [node(name, cpu=256), *nvidia.slices(name, dynamic, others)]


def running(owner, name, request, **got):
    (pod, _) = holding(owner, name, request, on="n", got=[])
    return [pod, nvidia.claim(owner, name, request, "n", got)]


@pytest.fixture
def plan(tmp_path, capsys):
    run = runner(tmp_path, capsys, "plan")
    return lambda *items: Report(json.loads(run([*nvidia.classes(), *items], "-o", "json").out))


def plan_of(*items):
    state = ClusterState()
    for record in Listing(map(dra.read, [*nvidia.classes(), *items])).records:
        state.put(record)
    return make_plan(state.snapshot())


def test_two_namespaces_get_half_of_the_seven_slices_each(plan):
    report = plan(*machine(dynamic=1), *wanting("a", 9, SEVENTH), *wanting("b", 9, SEVENTH))
    assert report.of(resource=SLICES) == {"a": 3.5, "b": 3.5}
    assert (report.of(resource=WHOLES), report.warnings) == ({"a": 0.5, "b": 0.5}, [])


@pytest.mark.parametrize("other", [gpu(), mig("7g.80gb"), mig("3g.40gb"), mig("2g.20gb"), mig()])
def test_a_gpu_and_its_slices_count_once_and_small_slices_gain_nothing(plan, other):
    report = plan(*machine(dynamic=4), *wanting("a", 30, SEVENTH), *wanting("b", 30, other))
    assert report.of(resource=WHOLES) == {"a": 2, "b": 2}


def test_gpus_that_cannot_be_cut_go_to_pods_that_want_whole_ones(plan):
    cluster = *machine(dynamic=2), *machine("plain", others=[nvidia.whole(0), nvidia.whole(1)])
    report = plan(*cluster, *wanting("a", 30, SEVENTH), *wanting("b", 30, gpu()))
    assert (report.of(resource=WHOLES), report.of(resource=SLICES)) == ({"a": 2, "b": 2}, {"a": 14, "b": 0})


def test_a_pod_that_requests_the_extended_resource_competes_with_slices(plan):
    report = plan(*machine(dynamic=2), *wanting("a", 30, SEVENTH), namespace("b"), *pods("b", 5, gpus=1))
    assert (report.of(resource=WHOLES), report.of(resource=GPU)) == ({"a": 1, "b": 1}, {"a": 0, "b": 1})


def test_a_share_has_no_more_of_a_profile_than_can_be_placed(plan):
    assert plan(*machine(dynamic=2), *wanting("a", 9, mig("4g.40gb"))).of(resource=SLICES) == {"a": 2}


def test_shared_capacity_is_shared_by_size(plan):
    cluster = machine(others=[nvidia.shared(0)])
    report = plan(*cluster, *wanting("a", 9, memory("10Gi")), *wanting("b", 9, memory("20Gi")))
    assert (report.of(resource=WHOLES), report.of(resource=GPU)) == ({"a": 0.5, "b": 0.5}, {"a": 4, "b": 2})


def test_pods_for_the_shared_gpu_have_no_share_of_the_cut_one_beside_it(plan):
    cluster = machine(dynamic=1, others=[nvidia.shared(1)])
    report = plan(*cluster, *wanting("a", 9, memory("20Gi")), *wanting("b", 9, memory("20Gi")))
    assert report.of(resource=WHOLES) == {"a": 0.5, "b": 0.5}


def test_a_request_is_a_larger_part_of_a_smaller_gpu(plan):
    cluster = *machine(others=[nvidia.shared(0)]), *machine("small", others=[nvidia.shared(0, "40Gi")])
    small = wanting("a", 9, memory("20Gi"), nodeSelector={"size": "small"})
    cluster[2]["metadata"]["labels"] = {"size": "small"}
    assert plan(*cluster, *small).of(resource=GPU) == {"a": 2}


@pytest.mark.parametrize(
    ("policy", "asked", "part"),
    [
        ({}, None, 1),
        ({"default": "20Gi", "validRange": {"min": "10Gi"}}, None, 1 / 4),
        ({"default": "20Gi", "validRange": {"min": "10Gi"}}, "1Gi", 1 / 8),
        ({"default": "8Gi", "validRange": {"min": "8Gi", "step": "4Gi"}}, "17Gi", 1 / 4),
        ({"default": "8Gi", "validRange": {"min": "8Gi", "step": "4Gi", "max": "16Gi"}}, "17Gi", 0),
        ({"default": "10Gi", "validValues": ["10Gi", "40Gi"]}, "11Gi", 1 / 2),
        ({"default": "10Gi", "validValues": ["10Gi", "40Gi"]}, "41Gi", 0),
    ],
)
def test_a_request_policy_rounds_up_or_refuses(plan, policy, asked, part):
    report = plan(*machine(others=[nvidia.shared(0, **policy)]), *wanting("a", 1, memory(asked)))
    assert report.of(resource=WHOLES) == {"a": part}
    assert ["request policy" in each for each in report.warnings] == [True] * (not part)


def test_a_running_pod_counts_the_part_that_it_got(plan):
    report = plan(
        *machine(dynamic=2, others=[nvidia.shared(2), nvidia.static(3, "2g.20gb", 0)]),
        *map(namespace, "abcd"),
        *running("a", "slice", mig(), **{nvidia.name_of(0, "3g.40gb", 4): None}),
        *running("b", "whole", gpu(), **{"gpu-1": None}),
        *running("c", "shared", memory("1Gi"), **{"gpu-2": "10Gi"}),
        *running("d", "static", mig(), **{nvidia.name_of(3, "2g.20gb", 0): None}),
    )
    assert report.of("running", WHOLES) == {"a": round(3 / 7, 3), "b": 1, "c": 1 / 8, "d": round(2 / 7, 3)}


def test_a_maximum_may_be_a_fraction(plan):
    capped, *rest = wanting("a", 9, memory("10Gi"))
    capped["metadata"]["annotations"]["fairshare.sched/maximum"] = f"{WHOLES}=0.25"
    assert plan(*machine(others=[nvidia.shared(0)]), capped, *rest).of(resource=GPU) == {"a": 2}
    assert format_amount(WHOLES, parse_amount(WHOLES, "250m")) == "0.25"


def test_each_gpu_is_recorded_once_and_no_quota_limits_fractions():
    made = plan_of(*machine(dynamic=2, others=[nvidia.shared(2), nvidia.whole(3)]), *wanting("a", 1, SEVENTH))
    (pool,) = made.demand.pools
    parts = {resource: gpu_part(pool, resource) for resource in (GPU, SLICES, WHOLES)}
    assert sum(in_base_units(r, pool.capacity[r]) * part.fraction for r, part in parts.items()) == 4
    assert parts[WHOLES] == (1, GPU, nvidia.MODEL)
    assert in_base_units(WHOLES, dict(made.demand.workloads[0].shape.request)[WHOLES]) == 1 / 7
    assert WHOLES not in quota_capacity(made)


def test_nodes_with_the_same_hardware_share_one_inventory():
    (pool,) = plan_of(*machine("x", dynamic=1), *machine("y", dynamic=1)).demand.pools
    assert pool.node_infos[0].node.devices is pool.node_infos[1].node.devices


@pytest.mark.parametrize("counters", [lambda n: {"memory": "10Gi"}, lambda n: {f"chip-{n}": "1"}])
def test_another_drivers_partitions_are_measured_by_their_counters(plan, counters):
    def written(amounts):
        return {"counters": {name: {"value": amount} for name, amount in amounts.items()}}

    listed = [dra.device(f"p{n}", "X", consumesCounters=[{"counterSet": "s"} | written(counters(n))]) for n in range(4)]
    totals = {key: "40Gi" if key == "memory" else "1" for n in range(4) for key in counters(n)}
    slices = dra.resource_slice("n", listed, sharedCounters=[{"name": "s"} | written(totals)])
    report = plan(dra.device_class(), node("n"), slices, *wanting("a", 1, dra.option()))
    assert report.of(resource=f"{dra.DRIVER}/whole-devices") == {"a": 1 / 4}


def test_counters_that_several_nodes_consume_are_warned_of(plan):
    counters, devices = nvidia.slices("n", dynamic=1)
    del devices["spec"]["nodeName"]
    for number, device in enumerate(devices["spec"]["devices"]):
        device["nodeName"] = "nm"[number % 2]
    report = plan(node("n"), node("m"), counters, devices, *wanting("a", 1, SEVENTH))
    assert report.of(resource=WHOLES) == {"a": 0}
    assert any("multi-node partitionable devices are not modelled" in each for each in report.warnings)


def test_advice_counts_idle_parts_in_gpus(tmp_path, capsys):
    items = *nvidia.classes(), node("n", cpu=2), *nvidia.slices("n", 1), *wanting("a", 7, SEVENTH)
    (stranded,) = json.loads(runner(tmp_path, capsys, "advise")(list(items), "-o", "json").out)["stranded"]
    assert (stranded["device"], stranded["gain"]) == (WHOLES, pytest.approx(5 / 7, abs=0.01))
