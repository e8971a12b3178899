"""What counts as past use: prices, owned hardware, parts of a GPU and users."""

import pytest
from msgspec.structs import replace

from fairshare.cluster.dra.listing import Listing
from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.objects.prices import parse_price
from fairshare.cluster.records import Namespace, Shape
from fairshare.cluster.state import ClusterState
from fairshare.errors import InputError
from fairshare.reports.resource_hours import usage_rows
from fairshare.shares.history import stored
from fairshare.shares.history.prices import price_of
from fairshare.shares.history.record import UsageRecord
from fairshare.shares.history.sampling import sampling
from fairshare.shares.history.series import sample_of, series_of
from fairshare.shares.plan import assigning, make_plan
from tests.cluster.dra import nvidia
from tests.cluster.dra import objects as dra
from tests.cluster.dra.test_parts import SEVENTH, machine, running
from tests.dumps import namespace
from tests.records import GPU, node, shape, team
from tests.scheduling.test_limits import world_of
from tests.shares.history.test_history import DAY, HOUR, MODEL, observed

A, B = Namespace("a", weight="1"), Namespace("b", weight="1")
SLICE = "nvidia.com/mig-1g.5gb"


def an_hour(world, prices=None):
    return stored.decode(stored.encode(observed(UsageRecord(), world, DAY, HOUR, prices).until(DAY + HOUR, HOUR)))


def past(record):
    """An hour is one half-life, so twice this is the part of the cluster that each ran."""
    return pytest.approx({owner.name: 2 * part for owner, part in record.past.items()}, rel=1e-4)


def gpu_rows(record, by, *keys):
    rows = (row for row in usage_rows(record.periods, by) if row["resource"] == GPU)
    return {row[by]: pytest.approx([row[key] for key in keys], rel=1e-4) for row in rows}


@pytest.mark.parametrize(
    ("prices", "a", "b"),
    [
        ({}, 0.5, 0.5),
        ({"H100": 3, "L4": 1}, 0.75, 0.25),
        ({"H100": 3, GPU: 1}, 0.75, 0.25),
        ({"H100": 3, "L4": 1, "cpu": 1}, 20 / 32, 12 / 32),
        ({"H100": 3}, 1, 0.5),
    ],
)
def test_history_weighs_use_by_price(prices, a, b):
    """Scenario 111. Each runs a whole node, with its CPUs."""
    world = world_of([node(model, gpu=4, labels={MODEL: model}) for model in ("H100", "L4")], A, B)
    world.add("a", shape(2, gpu=1), 4, node="H100")
    world.add("b", shape(2, gpu=1), 4, node="L4")
    assert past(an_hour(world, prices)) == {"a": a, "b": b}


def test_nodes_that_have_no_price_still_count():
    world = world_of([node("gpus", gpu=4), node("cpus", 24)], A, B)
    world.add("a", shape(24), node="cpus")
    assert past(an_hour(world, {GPU: 3})) == {"a": 0.75}


@pytest.mark.parametrize(("resource", "product"), [(SLICE, "A100"), (GPU, "A100-MIG-1g.5gb")], ids=["mixed", "single"])
def test_a_slice_is_a_seventh_of_a_gpu(resource, product):
    """Scenario 112."""
    cut = node("cut", labels={MODEL: product})
    cut = replace(cut, allocatable=cut.allocatable | {resource: 7})
    world = world_of([cut, node("whole", gpu=1, labels={MODEL: "A100"})], A, B)
    world.add("a", Shape(((resource, 1), ("pods", 1))), node="cut")
    world.add("b", shape(gpu=1), node="whole")
    record = an_hour(world, {"A100": 7})
    assert gpu_rows(record, "namespace", "used", "due") == {"a": [1 / 7, 1], "b": [1, 1]}
    assert past(record) == {"a": 1 / 14, "b": 1 / 2}
    rows = usage_rows(record.periods, "namespace", "a", ((0, {"A100": 7}),))
    assert [(row["model"], row["cost"]) for row in rows if row["used"]] == [("A100", 1)]
    (recorded,), live = series_of(record.periods), sample_of(world.plan, 0)
    assert recorded.resources == live.resources
    assert recorded.amounts[:, :, 1] == pytest.approx(live.amounts[:, :, 1], rel=1e-4)


def test_a_slice_that_is_claimed_is_a_seventh_too():
    """Scenario 112, with DRA's counters."""
    claimed = running("a", "one", SEVENTH, **{nvidia.name_of(0, "1g.10gb", 0): None})
    state = ClusterState()
    for each in Listing(map(dra.read, [*nvidia.classes(), *machine(dynamic=1), namespace("a"), *claimed])).records:
        state.put(each)
    plan = make_plan(state.snapshot())
    list(assigning(plan, state))
    *_, rates = sampling(plan, state)
    rows = usage_rows(UsageRecord(0, rates).until(7 * HOUR, None).periods, "namespace")
    assert [(row["resource"], row["used"]) for row in rows if "/" in row["resource"]] == [(GPU, pytest.approx(1))]
    assert rates.parts == {Owner("Namespace", "a"): pytest.approx(1 / 7, rel=1e-4)}


def test_owned_hours_are_apart_and_count_only_among_the_owners_members():
    nodes = [node("own", gpu=8, labels={"owner": "lab"}), node("rest", gpu=8)]
    teams = team("dept"), team("lab", parent="dept", owns=[{"nodeSelector": {"owner": "lab"}}])
    world = world_of(nodes, *teams, Namespace("a", team="lab"), B)
    for name, on, count in (("a", "own", 6), ("a", "rest", 1), ("b", "own", 2)):
        world.add(name, shape(gpu=1), count, node=on)
    record = an_hour(world)
    assert gpu_rows(record, "namespace", "owned", "shared", "due") == {"a": [6, 1, 12], "b": [0, 2, 4]}
    assert past(record) == {"dept": 1 / 16, "lab": 1 / 16, "a": 7 / 16, "b": 2 / 16}


def test_a_user_whose_pods_have_ended_keeps_its_hours_and_its_past():
    world = world_of([node("n", gpu=8)], Namespace("hub", weight="1", user_label="user"))
    ann = world.add("hub", shape(gpu=1), 8, node="n", labels=(("user", "ann"),))
    record = observed(UsageRecord(), world, DAY, HOUR)
    for pod in ann:
        world.finish(pod)
    record = stored.decode(stored.encode(observed(record, world, DAY + HOUR, HOUR).until(DAY + 2 * HOUR, HOUR)))
    assert gpu_rows(record, "user", "used") == {"ann": [8]}
    assert record.past[Owner("User", "hub/ann")] == 0.25
    world.state.set_past(record.weighing(record.at, HOUR))
    for user in ("ann", "bob"):
        world.add("hub", shape(gpu=1), 8, labels=(("user", user),))
    world.replan()
    leaves = world.plan.leaves
    assert leaves.total_share[:, leaves.demand.resources.index(GPU)] == pytest.approx([3.2, 4.8], abs=0.01)


@pytest.mark.parametrize(
    ("column", "price"),
    [
        ((GPU, "A100"), 7),
        ((GPU, "T4"), 1),
        (("memory", ""), 2**-30),
        (("cpu", ""), None),
        (("volcano.sh/vgpu-memory", "A100"), None),
        ((SLICE, "A100"), 1),
    ],
)
def test_which_price_applies(column, price):
    assert price_of({"A100": 7, GPU: 1, "memory": 1}, column) == price


@pytest.mark.parametrize("text", ["cpu", "=1", "cpu=", "cpu=-1", "cpu=nan", "cpu=inf", "cpu=$3", "a b=1"])
def test_a_bad_price_is_refused(text):
    with pytest.raises(InputError, match="its price for an hour"):
        parse_price(text)
