"""Claims from a dump to shares, through `fairshare plan -f` and `fairshare explain -f`."""

import json

import pytest

from tests.cluster.dra import objects as dra
from tests.cluster.dra.objects import DRIVER, GPUS, by_claim, by_template, claim, devices, option, resource_slice
from tests.dumps import GPU, namespace, node, pods, runner

CLASS = dra.device_class()
NO_DEVICES = "0/2 nodes are available: 2 cannot allocate all claims. still not schedulable, preemption: none"
H100_OR_TWO = [option("H100"), option("A100", count=2)]


def machine(name, *listed, **details):
    return [node(name, cpu=64, **details), resource_slice(name, [each for some in listed for each in some])]


TWO_MODELS = [CLASS, *machine("a", devices(4, "A100")), *machine("h", devices(4, "H100"))]


def wanting(owner, count, *requests, **details):
    return [namespace(owner), dra.template(owner, *requests), *pods(owner, count, **by_template(), **details)]


def holding(owner, name, *requests, on, got, request="r0"):
    """A running pod, with the claim that was made from its template."""
    (pod,) = pods(owner, 1, name, nodeName=on, **by_template())
    status = {"resourceClaimStatuses": [{"name": "gpu", "resourceClaimName": name}]}
    return [pod | {"status": status}, claim(owner, name, *requests, node=on, got=got, request=request)]


class Report:
    def __init__(self, printed):
        self.warnings = printed["warnings"]
        self.entries = {entry["name"]: entry for entry in printed["namespaces"]}

    def of(self, column="share", resource=GPUS):
        return {name: round(entry[column].get(resource, 0), 3) for name, entry in self.entries.items()}

    def pools(self, owner, resource=GPUS):
        shares = {pool["pool"]: round(pool["share"].get(resource, 0), 3) for pool in self.entries[owner]["pools"]}
        return {pool: share for pool, share in shares.items() if share}


@pytest.fixture
def plan(tmp_path, capsys):
    run = runner(tmp_path, capsys, "plan")
    return lambda *items: Report(json.loads(run(list(items), "-o", "json").out))


@pytest.fixture
def explain(tmp_path, capsys):
    run = runner(tmp_path, capsys, "explain")
    return lambda pod, *items: " ".join(run(list(items), pod, "-n", "a").out.split())


def test_selectors_give_each_the_right_model(plan):
    report = plan(*TWO_MODELS, *wanting("a", 9, option()), *wanting("b", 9, option("H100"), said=NO_DEVICES))
    assert (report.pools("a"), report.pools("b")) == ({"A100": 4}, {"H100": 4})
    assert (report.of("waiting"), report.warnings) == ({"a": 9, "b": 9}, [])


def test_counts_and_several_requests_add_up(plan):
    report = plan(*TWO_MODELS, *wanting("a", 1, option("H100", count=2), option()), *wanting("b", 1, option(count=5)))
    assert report.of() == {"a": 3, "b": 0}
    assert report.pools("a") == {"H100": 3}
    assert f"it claims 5 devices of class {DRIVER} where only 4 would do" in report.warnings[0]


def test_two_requests_cannot_count_on_the_same_devices(plan):
    report = plan(*TWO_MODELS, *wanting("a", 1, option(count=3), option(count=2)))
    assert "its claims together need more devices" in report.warnings[0]


def test_a_claim_that_pods_share_counts_once(plan):
    waiting = pods("a", 3, **by_claim("one"))
    report = plan(*TWO_MODELS, namespace("a"), claim("a", "one", option()), *waiting)
    assert (report.of(), report.of("waiting"), report.of("share", "cpu")) == ({"a": 1}, {"a": 1}, {"a": 3})

    running = pods("a", 3, "run", nodeName="h", **by_claim("one"))
    held = claim("a", "one", option(), node="h", got=["h100-0"])
    report = plan(*TWO_MODELS, namespace("a"), held, *running, *waiting)
    assert (report.of(), report.of("running"), report.of("waiting")) == ({"a": 1}, {"a": 1}, {"a": 0})


def test_a_pod_that_joins_an_allocated_claim_can_go_only_there(explain):
    held = claim("a", "one", option(), node="h", got=["h100-0"])
    both = *pods("a", 1, "run", nodeName="h", **by_claim("one")), *pods("a", 1, **by_claim("one"))
    assert "the claim that it shares is allocated on node h" in explain(
        "wait-0", *TWO_MODELS, namespace("a"), held, *both
    )


def test_a_plugins_resource_and_a_classes_are_one(plan):
    cluster = dra.device_class(extendedResourceName=GPU), node("p", gpus=4), *machine("d", devices(4, "H100"))
    plain = [namespace("a"), *pods("a", 9, gpus=1)]
    assert plan(*cluster, *plain, namespace("b"), *pods("b", 9, gpus=1)).of(resource=GPU) == {"a": 4, "b": 4}
    report = plan(*cluster, *plain, *wanting("b", 9, option()))
    assert (report.of(resource=GPU), report.pools("b", GPU)) == ({"a": 4, "b": 4}, {"H100": 4})


def test_a_plugin_and_a_driver_on_one_node_do_not_double_its_devices(plan):
    cluster = dra.device_class(extendedResourceName=GPU), *machine("d", devices(4, "H100"), gpus=4)
    assert plan(*cluster, namespace("a"), *pods("a", 9, gpus=1)).of(resource=GPU) == {"a": 4}


def test_the_claim_that_the_scheduler_makes_for_an_extended_resource_is_not_charged_again(plan):
    (pod,) = pods("a", 1, gpus=2, nodeName="d", said=NO_DEVICES)
    pod["status"] = {"extendedResourceClaimStatus": {"resourceClaimName": "made"}}
    made = claim("a", "made", option(count=2), node="d", got=["h100-0", "h100-1"])
    cluster = dra.device_class(extendedResourceName=GPU), *machine("d", devices(4, "H100")), namespace("a")
    report = plan(*cluster, pod, made, *pods("a", 9, "more", gpus=1, said=NO_DEVICES))
    assert (report.of("running", GPU), report.of("share", GPU)) == ({"a": 2}, {"a": 4})


def test_a_classes_implicit_extended_resource_is_its_own(plan):
    (pod,) = pods("a", 1)
    pod["spec"]["containers"][0]["resources"]["limits"] = {f"deviceclass.resource.kubernetes.io/{DRIVER}": "3"}
    assert plan(*TWO_MODELS, namespace("a"), pod).of() == {"a": 3}


def test_alternatives_are_served_where_the_share_is_and_charged_for_what_they_got(plan):
    a, b = wanting("a", 6, H100_OR_TWO), wanting("b", 9, option("H100"))
    report = plan(*TWO_MODELS, *a, *b)
    assert (report.pools("a"), report.pools("a", "pods")) == ({"A100": 4}, {"A100": 2})
    assert plan(*TWO_MODELS, *wanting("a", 1, H100_OR_TWO), *b).pools("a") == {"A100": 2}
    assert plan(*TWO_MODELS, *wanting("a", 1, H100_OR_TWO), *wanting("b", 9, option("A100"))).pools("a") == {"H100": 1}
    two = holding("a", "two", H100_OR_TWO, on="a", got=["a100-0", "a100-1"], request="r0/o1")
    report = plan(*TWO_MODELS, *a, *b, *two)
    assert (report.of("running"), report.pools("a"), report.pools("b")) == ({"a": 2, "b": 0}, {"A100": 4}, {"H100": 4})


def test_an_alternative_that_no_node_has_is_passed_over(plan):
    assert plan(CLASS, *machine("a", devices(4, "A100")), *wanting("a", 1, H100_OR_TWO)).of() == {"a": 2}


def test_an_alternative_of_another_resource_is_warned_of_and_charged(plan):
    classes = [dra.device_class(name, dra.is_model(name.upper())) for name in ("h100", "a100")]
    either = [option(of="h100"), option(of="a100", count=2)]
    two = holding("a", "two", either, on="a", got=["a100-0", "a100-1"], request="r0/o1")
    report = plan(*classes, *TWO_MODELS[1:], *wanting("a", 1, either), *two)
    assert report.of("share", GPUS.replace(DRIVER, "h100")) == {"a": 1}
    assert report.of("share", GPUS.replace(DRIVER, "a100")) == {"a": 2}
    assert ["falls back from class h100 to a100" in each for each in report.warnings] == [True]


def test_all_takes_every_selected_device_of_a_node(plan):
    cluster = CLASS, *machine("small", devices(4, "A100")), *machine("large", devices(8, "H100"))
    assert plan(*cluster, *wanting("a", 1, option("H100", count="All"))).pools("a") == {"H100": 8}
    eight = holding("a", "all", option(count="All"), on="large", got=[f"h100-{n}" for n in range(8)])
    report = plan(*cluster, *wanting("a", 1, option(count="All")), *eight)
    assert (report.of("running"), report.of("waiting"), report.of()) == ({"a": 8}, {"a": 4}, {"a": 12})


def test_admin_access_costs_nothing(plan):
    watch = option(count="All", adminAccess=True)
    watching = holding("a", "watch", watch, on="h", got=["h100-0", "h100-1"])
    report = plan(*TWO_MODELS, *wanting("a", 2, watch), *watching, *wanting("b", 9, option()))
    assert (report.of(), report.of("running"), report.of("share", "cpu")["a"]) == (
        {"a": 0, "b": 8},
        {"a": 0, "b": 0},
        3,
    )


@pytest.mark.parametrize(
    ("slices", "expected"),
    [
        ([(1, 1, 4), (2, 1, 2)], 2),
        ([(1, 1, 4), (2, 2, 1)], 4),
        ([(1, 1, 4), (2, 2, 1), (2, 2, 2)], 3),
        ([(1, 2, 4)], 0),
    ],
)
def test_only_the_newest_complete_generation_counts(plan, slices, expected):
    listed = [
        resource_slice("n", devices(count, f"M{index}"), f"s{index}", generation, of)
        for index, (generation, of, count) in enumerate(slices)
    ]
    assert plan(CLASS, node("n"), *listed, *wanting("a", 8, option())).of() == {"a": expected}


def test_tainted_devices_are_for_those_who_tolerate_them(plan, explain):
    cluster = CLASS, *machine("a", devices(4, "A100")), *machine("h", devices(4, "H100", taint="ours"))
    items = *cluster, *wanting("a", 9, option()), *wanting("b", 9, option(tolerate="ours"))
    report = plan(*items)
    assert (report.pools("a"), report.pools("b")) == ({"A100": 4}, {"H100": 4})
    assert f"it claims a device of class {DRIVER} without the taint ours:NoSchedule" in explain("wait-0", *items)


@pytest.mark.parametrize(
    ("selector", "left"),
    [({"pool": "h"}, 4), ({"device": "h100-0"}, 7), ({"driver": "another"}, 8), ({"driver": DRIVER}, 0), ({}, 0)],
)
def test_a_taint_rule_takes_devices_out(plan, selector, left):
    report = plan(
        *TWO_MODELS, dra.taint_rule("broken", **selector), *wanting("a", 9, option()), *wanting("b", 9, option())
    )
    assert report.of() == {"a": left / 2, "b": left / 2}


def test_all_cannot_be_met_where_one_device_is_tainted(plan):
    rule = dra.taint_rule("broken", device="h100-0")
    assert plan(*TWO_MODELS, rule, *wanting("a", 2, option(count="All"))).pools("a") == {"A100": 4}


def test_on_a_node_with_unlike_devices_each_competes_for_those_that_it_can_use(plan):
    cluster = CLASS, *machine("mixed", devices(6, "A100"), devices(2, "H100"))
    picky = *wanting("b", 9, option("H100")), *wanting("c", 9, option("H100"))
    report = plan(*cluster, *wanting("a", 9, option()), *picky)
    assert report.of() == {"a": 6, "b": 1, "c": 1}
    assert report.pools("a") == {"A100+H100": 6}


def test_a_narrower_class_does_not_add_devices(plan):
    in_subsets = dra.device_class("h100", dra.is_model("H100"))
    report = plan(*TWO_MODELS, in_subsets, *wanting("a", 9, option()), *wanting("b", 9, option(of="h100")))
    assert (report.pools("a"), report.pools("b")) == ({"A100": 4}, {"H100": 4})
    assert report.of("share", GPUS.replace(DRIVER, "h100")) == {"a": 0, "b": 4}


def test_devices_that_something_other_than_a_pod_holds_are_not_shared(plan):
    held = claim("other", "vm", option(count=2), node="h", got=["h100-0", "h100-1"], consumer="machines")
    assert plan(*TWO_MODELS, held, *wanting("a", 9, option())).of() == {"a": 6}


def test_a_request_for_capacity_selects_devices_that_have_it(plan):
    small = devices(4, "A100", capacity={"memory": {"value": "40Gi"}})
    cluster = CLASS, *machine("a", small), *machine("h", devices(4, "H100"))
    assert plan(*cluster, *wanting("a", 9, option(capacity={"requests": {"memory": "41Gi"}}))).pools("a") == {"H100": 4}


ODD = {
    "invalid partitionable": resource_slice("n", devices(2, "X", consumesCounters=[{"counterSet": "gpu"}])),
    "network-attached": resource_slice("n", devices(2, "X"), nodeName=None, allNodes=True),
    "unlimited shared-capacity": resource_slice("n", devices(2, "X", allowMultipleAllocations=True, capacity={})),
}


@pytest.mark.parametrize("word", ODD)
def test_what_is_not_modelled_is_warned_of_and_leaves_the_pod_its_share_of_the_rest(plan, word):
    running = holding("a", "run", option(), on="n", got=["x-0"])
    report = plan(
        CLASS, node("n", cpu=8), ODD[word], *wanting("a", 9, option()), *running, namespace("b"), *pods("b", 9)
    )
    assert (report.of("share", "cpu"), report.of("running")) == ({"a": 4, "b": 4}, {"a": 0, "b": 0})
    assert [f"deviceclass {DRIVER}: its {word} devices are not modelled" in each for each in report.warnings] == [True]


def test_a_pod_that_waits_for_what_is_not_modelled_holds_nothing_back(plan):
    items = CLASS, node("n", cpu=8), ODD["invalid partitionable"], *wanting("a", 9, option(), said=NO_DEVICES)
    assert plan(*items, namespace("b"), *pods("b", 9)).of("share", "cpu") == {"a": 0, "b": 8}


def test_one_node_that_is_not_modelled_leaves_the_others_shared(plan):
    odd = node("n"), ODD["invalid partitionable"], *holding("a", "run", option(), on="n", got=["x-0"])
    report = plan(*TWO_MODELS, *odd, *wanting("a", 9, option()), *wanting("b", 9, option()))
    assert (report.of(), report.of("running"), len(report.warnings)) == ({"a": 4, "b": 4}, {"a": 0, "b": 0}, 1)


@pytest.mark.parametrize(
    ("expression", "why"),
    [
        ("unheardOf(device)", "cannot be evaluated"),
        (r"device.driver.matches('\\pL{400}')", "is too costly to evaluate"),
    ],
)
def test_a_selector_beyond_us_is_warned_of_and_gains_nothing(plan, expression, why):
    report = plan(*TWO_MODELS, *wanting("a", 9, option(where=expression)), *wanting("b", 9, option()))
    assert report.of() == {"a": 4, "b": 4}
    assert [each.startswith("namespace a: the selector `") and why in each for each in report.warnings] == [True]


def test_a_class_whose_selector_is_beyond_us_stops_no_pod(plan):
    report = plan(dra.device_class(where="unheardOf(device)"), *TWO_MODELS[1:], *wanting("a", 3, option()))
    assert report.of("share", "cpu") == {"a": 3}
    assert ["cannot be evaluated, so its devices are not shared" in each for each in report.warnings] == [True]


def test_a_dump_without_the_claims_says_what_to_add(plan):
    report = plan(node("n"), namespace("a"), *pods("a", 3, **by_template()))
    assert report.of("share", "cpu") == {"a": 3}
    assert ["a dump needs deviceclasses,resourceslices," in each for each in report.warnings] == [True]


def test_a_claim_that_an_admins_quota_refuses_is_no_demand(plan):
    limits = {"hard": {GPUS: "1"}, "used": {GPUS: "1"}}
    quota = {"kind": "ResourceQuota", "metadata": {"name": "theirs", "namespace": "a"}, "status": limits}
    assert plan(*TWO_MODELS, *wanting("a", 9, option()), quota, *wanting("b", 9, option())).of() == {"a": 0, "b": 8}


def test_a_maximum_holds_for_a_class(plan):
    a = wanting("a", 9, option())
    a[0]["metadata"]["annotations"]["fairshare.sched/maximum"] = f"{GPUS}=2"
    assert plan(*TWO_MODELS, *a, *wanting("b", 9, option())).of() == {"a": 2, "b": 6}


def test_a_teams_minimum_can_name_a_model(plan):
    floor = {"resources": {GPUS: 4}, "nodeSelector": {"fairshare.sched/accelerator-model": "H100"}}
    team = {"kind": "Team", "metadata": {"name": "t"}, "spec": {"minimum": [floor]}}
    a = wanting("a", 9, option("H100"))
    a[0]["metadata"]["annotations"]["fairshare.sched/team"] = "t"
    assert plan(*TWO_MODELS, team, *a, *wanting("b", 9, option("H100"))).of() == {"a": 4, "b": 0}


def test_explain_words_the_selector_and_names_who_holds_the_devices(explain):
    held = [each for n in range(4) for each in holding("b", f"b{n}", option(), on="h", got=[f"h100-{n}"])]
    said = explain("wait-0", *TWO_MODELS, *wanting("a", 1, option("H100"), said=NO_DEVICES), namespace("b"), *held)
    assert f"no node that it can use has enough free {GPUS}" in said
    assert f"it claims a device of class {DRIVER} for which `{dra.is_model('H100')}`" in said
    assert "fairshare.sched/" not in said


@pytest.mark.parametrize(
    ("broken", "cause"),
    [
        (resource_slice("h", []) | {"apiVersion": "resource.k8s.io/v1beta1"}, "v1beta1 is not read"),
        (resource_slice("h", devices(1, "X", capacity={"memory": {"value": "lots"}})), "'lots' is not a quantity"),
        (resource_slice("h", devices(1, "X", attributes={"v": {"version": "1.x"}})), "'1.x' is not a version"),
        (dra.template("a", []), "neither `exactly` nor `firstAvailable`"),
        (dra.template("a", option(count=-1)), "the count -1"),
        (dra.template("a", option(of="")), "no deviceClassName"),
        (dra.template("a", option(allocationMode="all")), "write ExactCount or All"),
        (claim("a", "c", option(), node="h", got=["h100-0"], request="other"), "'other', which its spec lacks"),
    ],
)
def test_a_malformed_object_is_refused_by_name(tmp_path, capsys, broken, cause):
    error = runner(tmp_path, capsys, "plan")([*TWO_MODELS, namespace("a"), broken], status=2).err
    assert broken["kind"] in error and cause in error
