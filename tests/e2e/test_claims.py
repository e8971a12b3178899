"""Devices by claim. The real scheduler allocates claims from ResourceSlices with no driver running."""

import json

import pytest

from fairshare.cli.main import main
from tests.cluster.cel import examples
from tests.cluster.dra import objects as dra
from tests.cluster.dra.objects import GPUS, by_claim, by_template, option
from tests.e2e.devices import Devices
from tests.localcluster.gangs import bound_by_job, gang_job
from tests.localcluster.objects import GPU
from tests.localcluster.world import expect

pytestmark = pytest.mark.needs_minor(34)
H100_OR_TWO = [option("H100"), option("A100", count=2)]


@pytest.fixture
def devices(world):
    with Devices(world) as devices:
        yield devices


def two_models():
    return {"h100": dra.devices(4, "H100"), "a100": dra.devices(4, "A100")}


def test_a_team_that_takes_either_model_leaves_the_other_its_h100s(world, devices):
    devices.create(dra.device_class())
    a, b = devices.wanting("a", 10, option()), devices.wanting("b", 10, option("H100"))
    devices.machines(**two_models())
    devices.expect({a: {"A100": 4}, b: {"H100": 4}})
    world.expect_metric("fairshare_share", {a: 4, b: 4}, GPUS)
    assert not any(GPUS in key for key in world.quota(a)["spec"].get("hard", {}))

    # Each freed device goes back to the namespace whose share it is, though the other waits for it.
    for _ in range(2):
        world.api.delete("pods", world.running_pods(b)[0]["metadata"]["name"], b, gracePeriodSeconds=0)
        world.expect_running({a: 4, b: 4}, hold=0.2)
    devices.expect({a: {"A100": 4}, b: {"H100": 4}})


def test_each_device_counts_once_where_classes_overlap_or_only_an_address_tells_devices_apart(world, devices):
    def having(*models):
        return f"device.attributes['{dra.DRIVER}'].?model.orValue('') in {list(models)}"

    devices.create(dra.device_class("x", having("A100", "H100")))
    devices.create(dra.device_class("y", having("H100", "T4")))
    devices.create(dra.device_class("nic", "'dra.net' in device.attributes"))
    a, b = devices.wanting("a", 5, option(of="x")), devices.wanting("b", 5, option(of="y"))
    c, d = (devices.wanting(name, 4, option(of="nic", where=dra.in_subnet(1))) for name in "cd")
    # The H100s open last, so that no plan shares them out without the other two.
    models = {"a100": dra.devices(1, "A100"), "t4": dra.devices(1, "T4"), "h100": dra.devices(4, "H100")}
    devices.machines(**models, nics=dra.nics(1, 1, 1, 1, 2, 2, 2, 2))
    devices.expect({a: {"A100": 1, "H100": 2}, b: {"H100": 2, "T4": 1}, c: {"NET1": 2}, d: {"NET1": 2}})
    world.expect_metric("fairshare_share", {a: 3, b: 3}, f"{dra.DRIVER}/devices")
    world.expect_metric("fairshare_share", {c: 2, d: 2}, GPUS.replace(dra.DRIVER, "nic"))


def test_on_one_node_pods_that_take_any_device_leave_a_picky_tenant_its_own(world, devices):
    devices.create(dra.device_class())
    a, b = devices.wanting("a", 8, option()), devices.wanting("b", 5, option(where=dra.in_subnet(1)))
    devices.machines(only=dra.nics(1, 1, 1, 1, 2, 2, 2, 2))  # the scheduler tries them in this order
    devices.expect({a: {"NET2": 4}, b: {"NET1": 4}})


def test_the_real_scheduler_picks_the_devices_that_we_expect_of_each_selector(world, devices):
    """Each selector has its own copy of the devices, and claims all that it selects."""
    devices.create(dra.device_class())
    a, cases = world.namespace("a", weight=None, routed=False), list(enumerate(examples.PICKS))
    (node,) = world.add_nodes(world.node("only"))
    batches = [cases[start : start + 8] for start in range(0, len(cases), 8)]  # a claim gets at most 32 devices
    for number, batch in enumerate(batches):
        listed = [each for case, _ in batch for each in examples.devices(case)]
        devices.create(dra.resource_slice(node, listed, f"{node}-{number}", of=len(batches)))
    for number, batch in enumerate(batches):
        chains = ([f"{examples.HAS}.copy == {case}", expression] for case, expression in batch)
        requests = [option(count="All", selectors=[{"cel": {"expression": e}} for e in chain]) for chain in chains]
        devices.create(dra.claim(a, f"batch-{number}", *requests))
        world.pods(a, 1, cpu=0, **by_claim(f"batch-{number}"))

    def picked():
        allocations = (claim["status"].get("allocation") for claim in world.api.list("resourceclaims", a))
        names = {result["device"] for each in allocations if each for result in each["devices"]["results"]}
        return {expression: "".join(n for n in "0123" if f"d{case}-{n}" in names) for case, expression in cases}

    expect(lambda: {e: got for e, got in picked().items() if got != examples.PICKS[e]}, {}, hold=0)


def test_a_claim_that_three_pods_share_counts_once(world, devices):
    devices.create(dra.device_class())
    a, b = world.namespace("a"), devices.wanting("b", 6, option())
    devices.create(dra.claim(a, "one", option()))
    world.backlog(a, 3, **by_claim("one"))
    devices.machines(only=dra.devices(4, "H100"))
    world.expect_running({a: 3, b: 3})
    devices.expect({a: {"H100": 1}, b: {"H100": 3}})
    world.expect_metric("fairshare_running", {a: 1, b: 3}, GPUS)


def test_a_gang_that_shares_a_claim_starts_on_one_node(world, devices):
    devices.create(dra.device_class())
    a = world.namespace("a")
    devices.create(dra.claim(a, "one", option()))
    world.api.create("jobs", gang_job("three", 3, gpus=0, **by_claim("one")), a)
    devices.machines(world.node("plain", cpu=64), **two_models())
    world.expect_running({a: 3}, hold=0)
    world.expect_metric("fairshare_running", {a: 1}, GPUS)


@pytest.mark.needs_minor(36)
def test_a_plugins_devices_and_a_classes_are_one_resource(world, devices):
    devices.create(dra.device_class(extendedResourceName=GPU))
    a, b = world.namespace("a"), world.namespace("b")
    world.backlog(a, 10, gpus=1)
    world.backlog(b, 10, gpus=1)
    devices.machines(world.node("plugin", gpus=4), driver=dra.devices(4, "H100"))
    world.expect_running({a: 4, b: 4})
    assert sum(devices.held(each).get("H100", 0) for each in (a, b)) == 4
    world.expect_metric("fairshare_running", {a: 4, b: 4}, GPU)
    world.expect_metric("fairshare_share", {a: 4, b: 4}, GPU)


def test_an_h100_or_else_two_a100s(world, devices, capsys):
    devices.create(dra.device_class())
    a, b = devices.wanting("a", 6, H100_OR_TWO), devices.wanting("b", 6, option("H100"))
    devices.machines(**two_models())
    devices.expect({a: {"A100": 4}, b: {"H100": 4}})
    world.expect_running({a: 2, b: 4}, hold=0)
    world.expect_metric("fairshare_running", {a: 4, b: 4}, GPUS)

    assert main(["plan", "-o", "json", f"--kubeconfig={world.cluster.kubeconfig}"]) == 0
    planned = json.loads(capsys.readouterr().out)
    shares = {entry["name"]: entry["share"].get(GPUS) for entry in planned["namespaces"] if entry["name"] in (a, b)}
    assert (shares, planned["warnings"]) == (pytest.approx({a: 4, b: 4}, abs=0.01), [])


@pytest.mark.needs_minor(36)
def test_a_gang_does_not_count_on_a_tainted_device_and_what_is_not_modelled_stops_no_pod(world, devices):
    devices.create(dra.device_class())
    a, b = world.namespace("a"), devices.wanting("b", 2, option("SHARED"))
    devices.create(dra.template(a, option("H100")))
    for name, size in ("four", 4), ("three", 3):
        world.api.create("jobs", gang_job(name, size, gpus=0, **by_template()), a)
    broken, shared = dra.device("h100-9", "H100", taint="broken"), dra.device("shared-0", "SHARED")
    devices.machines(
        h100=[broken, *dra.devices(3, "H100")], odd=[shared | {"allowMultipleAllocations": True, "capacity": {}}]
    )
    expect(lambda: (bound_by_job(world.api, a), world.running(b)), ({"three": 3}, (2,)))
    expect(
        lambda: any("shared-capacity" in e["message"] for e in world.events(None, "DevicesNotModelled")), True, hold=0
    )


def test_a_quota_limits_claims_once_a_pod_goes_around_the_scheduler(world, devices):
    devices.create(dra.device_class())
    devices.machines(only=dra.devices(2, "H100"))
    a = world.namespace("a")
    world.go_around(a)
    assert int(world.quota(a)["status"]["hard"][GPUS]) < 32
    devices.create(dra.template(a, option(count="All")))  # which a quota counts as 32
    world.pods(a, 1, **by_template())
    devices.expect({a: {"H100": 2}})
