"""Each hour is billed once: whatever happens to its node, as the GPU that it was, and to the team of that time."""

import random

import pytest
from msgspec.structs import replace

from fairshare.cluster.records import Namespace, Taint
from fairshare.reports.resource_hours import usage_rows
from fairshare.shares.history import stored
from fairshare.shares.history.copies import copy_for
from fairshare.shares.history.months import ever_coarser, filed
from fairshare.shares.history.record import UsageRecord, thinned
from fairshare.shares.history.sampling import sampling
from fairshare.shares.history.series import series_of
from fairshare.shares.plan import assigning, make_plan
from tests import dumps
from tests.cluster.dra.test_overlap import APART, CLASS, X_AND_Y, holding, layered, option
from tests.records import GPU, node, shape, team
from tests.scheduling.test_limits import world_of
from tests.shares.history.test_history import DAY, HOUR, MODEL, VERSION_1, observed, packed
from tests.shares.history.test_months import END, MONTH, START
from tests.shares.history.test_prices import SLICE, A, B, an_hour

TAINTS = (Taint("repair", "", "NoSchedule"),)
MISHAPS = {
    "tainted": lambda each: replace(each, taints=TAINTS),
    "relabelled": lambda each: replace(each, labels=each.labels | {"rack": "2"}),
    "cordoned": lambda each: replace(each, usable=False),
    "cordoned and tainted": lambda each: replace(each, usable=False, taints=TAINTS),
    "no GPU is healthy": lambda each: replace(each, allocatable=node("n").allocatable),
}


def billed(periods, by, *keys, prices=None):
    rows = usage_rows(periods, by, None, ((0, prices),) if prices else ())
    return [tuple(row[key] for key in keys) for row in rows if row["used"]]


@pytest.mark.parametrize("mishap", MISHAPS)
@pytest.mark.parametrize("others", [0, 1])
@pytest.mark.parametrize("owned", [False, True])
def test_a_running_pod_is_billed_whatever_capacity_its_node_has_left(mishap, others, owned):
    busy = node("busy", gpu=8, labels={MODEL: "H100", "rack": "1", "owner": "lab"})
    nodes = [busy, *[node("idle", gpu=8, labels={MODEL: "H100"})] * others]
    lab = team("lab", owns=[{"nodeSelector": {"owner": "lab"}}] * owned)
    world = world_of(nodes, lab, Namespace("a", team="lab", user_label="user"), B)
    world.add("a", shape(8, gpu=8, select={"rack": "1"}), node="busy", labels=(("user", "ann"),))
    world.replan()
    world.state.put(MISHAPS[mishap](busy))
    record = an_hour(world)
    for by, name in (("namespace", "a"), ("team", "lab"), ("user", "ann")):
        found = billed(record.periods, by, by, "resource", "model", "used", "owned")
        assert found == [(name, "cpu", None, 8, 8 * owned), (name, GPU, "H100", 8, 8 * owned)]


def test_a_pod_on_a_node_that_is_down_is_not_billed():
    world = world_of([node("down", gpu=8, alive=False, usable=False), node("up", gpu=8)], A)
    world.add("a", shape(gpu=8), node="down")
    assert billed(an_hour(world).periods, "namespace", "used") == []


def test_a_replica_is_the_part_of_a_gpu_that_it_is_on_its_own_node():
    nodes = [node(n, gpu=8, labels={MODEL: "T4-SHARED", f"{GPU}.replicas": n}) for n in "28"]
    world = world_of(nodes, A, B)
    world.add("a", shape(gpu=1), node="2")
    world.add("b", shape(gpu=1), node="8")
    assert billed(an_hour(world).periods, "namespace", "namespace", "used") == [("a", 1 / 2), ("b", 1 / 8)]


@pytest.mark.parametrize("classes", [X_AND_Y, [*X_AND_Y, CLASS]])
def test_a_claimed_device_whose_resource_slice_is_missing_is_billed_once(classes):
    held = holding("a", "p", option(of="gpu-x"), on="bare", got=["h100-0"])
    state, _ = layered(*classes, *APART, dumps.node("bare"), dumps.namespace("a"), *held)
    plan = make_plan(state.snapshot())
    list(assigning(plan, state))
    *_, rates = sampling(plan, state)
    found = billed(UsageRecord(0, rates).until(HOUR, None).periods, "namespace", "resource", "used")
    assert [used for resource, used in found if "/" in resource] == [1]


@pytest.mark.parametrize(
    "generic", [{"accelerator": "nvidia"}, {"gpu": "on"}, {"example.com/gpu": "yes"}, {"gpu-type": "nvidia"}]
)
@pytest.mark.parametrize("key", [MODEL, "gpu-model", "karpenter.k8s.aws/instance-gpu-name", "z.io/gke-accelerator"])
def test_a_generic_label_does_not_hide_the_model(generic, key):
    world = world_of([node(model, gpu=1, labels={key: model} | generic) for model in ("H100", "T4")], A)
    for model in ("H100", "T4"):
        world.add("a", shape(gpu=1), node=model)
    found = billed(an_hour(world).periods, "namespace", "model", "cost", prices={"H100": 3, "T4": 1})
    assert found == [("H100", 3), ("T4", 1)]


def in_format_1(*columns):
    """Seven hours of each, and then an hour in which seven of each run."""
    table = {"owners": {"namespace/a": ""}, "columns": columns, "values": [7] * 5 * len(columns)}
    period = {"start": 0, "end": 7200, "merged": False, "hours": table}
    return stored.decode(packed(VERSION_1 | {"rates": table, "periods": [period]})).until(3 * HOUR, None).periods


def test_slices_in_format_1_are_parts_of_their_gpu():
    periods = in_format_1((GPU, "A100"), (GPU, "A100-MIG-1g.5gb"), (SLICE, "A100"), (SLICE, "A100-SHARED"))
    for prices, cost in (({"A100": 3}, 60), ({GPU: 1}, 20)):
        found = billed(periods, "namespace", "resource", "model", "used", "due", "cost", prices=prices)
        assert found == [(GPU, "A100", 20, 20, cost)]


@pytest.mark.parametrize(
    ("column", "model"),
    [
        ((GPU, "T4-SHARED"), "T4-SHARED"),
        ((f"{GPU}.shared", "T4"), "T4-SHARED"),
        ((GPU, "A100-MIG-1g.5gb-SHARED"), "A100-MIG-1g.5gb-SHARED"),
        ((f"{SLICE}.shared", "A100"), "A100-MIG-1g.5gb-SHARED"),
        (("mig.nvidia.com.deviceclass.resource.k8s.io/devices", "A100"), "A100-MIG"),
    ],
)
def test_a_part_of_unknown_size_in_format_1_costs_only_a_price_of_its_own(column, model):
    periods, whole = in_format_1(column), {GPU: 1, "T4": 1, "A100": 1}
    assert billed(periods, "namespace", "model", "used", "cost", prices=whole) == [(model, 14, None)]
    assert billed(periods, "namespace", "cost", prices=whole | {model: 0.5}) == [(7,)]


@pytest.mark.parametrize("seed", range(4))
def test_each_hour_stays_with_the_team_that_its_namespace_was_in(seed):
    rng, record, expected = random.Random(seed), UsageRecord(), {}
    world = world_of([node("n")], team("t"), team("u"), Namespace("a", team="t", user_label="user"))
    world.add("a", shape(3), node="n", labels=(("user", "ann"),))
    world.add("a", shape(1), node="n")
    moves = [START, *sorted(START + HOUR * rng.randrange(720) for _ in range(5)), END]
    for since, until, name in zip(moves, moves[1:], ["t", "u", None, *rng.choices(["t", "u"], k=3)], strict=False):
        world.state.put(Namespace("a", weight="1", team=name, user_label="user"))
        record = observed(record, world, since)
        expected[name] = expected.get(name, 0) + (until - since) / HOUR
    record = record.until(END, None)
    days = filed([], record.periods, MONTH)
    forms = [thinned(record.periods, 1), copy_for("a", record).periods, *list(ever_coarser(days, ()))[:4]]

    def hours(rows, cores):
        return len(rows) == len(expected) and dict(rows) == pytest.approx(
            {name: cores * each for name, each in expected.items()}, rel=1e-5
        )

    for form in forms:
        periods = stored.decode(stored.encode(UsageRecord(periods=tuple(form)))).periods
        assert hours(billed(periods, "namespace", "team", "used"), 4)
        assert hours(billed(periods, "team", "team", "used"), 4)
        by_user = billed(periods, "user", "user", "team", "used")
        assert hours([row[1:] for row in by_user if row[0] == "ann"], 3)
        assert hours([row[1:] for row in by_user if row[0] is None], 1)
        assert {row["team"] for row in usage_rows(periods, "team", "a")} == {"t", "u"}
    (whole,) = series_of(forms[0])
    (row,) = (row for owner, row in whole.rows.items() if owner.name == "a")
    assert whole.amounts[row, whole.resources.index("cpu"), 0] == pytest.approx(4)


def test_a_team_that_moves_has_one_row_with_its_latest_parent():
    world, record = world_of([node("n")], team("x"), team("y"), Namespace("a", team="t")), UsageRecord()
    world.add("a", shape(1), node="n")
    for day, parent in enumerate("yxy"):
        world.state.put(team("t", parent=parent))
        record = observed(record, world, START + day * DAY)
    merged = UsageRecord(periods=tuple(thinned(record.until(START + 3 * DAY, None).periods, 1)))
    periods = stored.decode(stored.encode(merged)).periods
    assert billed(periods, "team", "team", "parent", "used") == [("t", "y", 72)]
    assert billed(periods, "subtotal", "team", "parent", "used") == [("t", "y", 72), ("x", None, 24), ("y", None, 48)]
