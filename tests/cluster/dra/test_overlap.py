"""Each device counts once, however classes and selectors overlap."""

import json
import random
from collections import Counter
from itertools import combinations

import pytest

from fairshare.cluster.dra.inventory import identifiers
from fairshare.cluster.dra.inventory.node_devices import MODEL_LABEL
from fairshare.cluster.objects.accelerators import CLASS_SUFFIX
from fairshare.cluster.pools.device_subsets import MOST_COLUMNS
from fairshare.scheduling.placement.devices import frees_the_wrong_devices
from fairshare.shares.history.sampling import sampling
from fairshare.shares.plan import assigning, make_plan
from tests.cluster.dra import objects as dra
from tests.cluster.dra.objects import DRIVER, GPUS, devices, option
from tests.cluster.dra.test_resolver import layered
from tests.cluster.dra.test_shares import CLASS, Report, holding, machine, wanting
from tests.dumps import GPU, namespace, pods, runner

COMMON = f"{DRIVER}/devices"
X_AND_Y = [
    dra.device_class("gpu-x", dra.is_model("A100", "H100")),
    dra.device_class("gpu-y", dra.is_model("H100", "T4")),
]
MODELS = {"a": devices(1, "A100"), "h": devices(6, "H100"), "t": devices(1, "T4")}
APART = [each for name, listed in MODELS.items() for each in machine(name, listed)]
TOGETHER = machine("n", *MODELS.values())


@pytest.fixture
def plan(tmp_path, capsys):
    run = runner(tmp_path, capsys, "plan")
    return lambda *items: Report(json.loads(run(list(items), "-o", "json").out))


@pytest.mark.parametrize("nodes", [APART, TOGETHER])
def test_classes_that_overlap_in_part_share_their_common_devices(plan, nodes):
    report = plan(*X_AND_Y, *nodes, *wanting("a", 9, option(of="gpu-x")), *wanting("b", 9, option(of="gpu-y")))
    assert report.of(resource="gpu-x" + CLASS_SUFFIX) == {"a": 4, "b": 0}
    assert (report.of(resource=COMMON), report.warnings) == ({"a": 4, "b": 4}, [])


@pytest.mark.parametrize("limited", [COMMON, "gpu-x" + CLASS_SUFFIX])
def test_a_maximum_leaves_the_common_devices_to_the_other_class(plan, limited):
    a = wanting("a", 9, option(of="gpu-x"))
    a[0]["metadata"]["annotations"]["fairshare.sched/maximum"] = f"{limited}=2"
    assert plan(*X_AND_Y, *APART, *a, *wanting("b", 9, option(of="gpu-y"))).of(resource=COMMON) == {"a": 2, "b": 6}


def test_pods_that_request_a_class_as_an_extended_resource_compete_for_the_common_devices(plan):
    x = dra.device_class("gpu-x", dra.is_model("A100", "H100"), extendedResourceName=GPU)
    items = x, X_AND_Y[1], *APART, namespace("a"), *pods("a", 9, gpus=1), *wanting("b", 9, option(of="gpu-y"))
    assert plan(*items).of(resource=COMMON) == {"a": 4, "b": 4}
    assert ["a device plugin also offers" in each for each in plan(*items, *machine("p", gpus=1)).warnings] == [True]


@pytest.mark.parametrize(
    ("classes", "resource"),
    [
        (X_AND_Y, COMMON),
        ([*X_AND_Y, CLASS], GPUS),
        ([*X_AND_Y, CLASS, dra.device_class("gpus", None)], GPUS),
        ([*X_AND_Y, CLASS, dra.device_class("plain", None, extendedResourceName=GPU)], GPU),
    ],
)
def test_the_record_of_use_has_each_device_once(classes, resource):
    held = [holding("a", f"p{n}", option(of=f"gpu-{'xy'[n]}"), on="h", got=[f"h100-{n}"]) for n in range(2)]
    state, _ = layered(*classes, *APART, namespace("a"), *held[0], *held[1])
    plan = make_plan(state.snapshot())
    list(assigning(plan, state))
    *_, rates = sampling(plan, state)
    used = dict(zip(rates.amounts.columns, rates.amounts.values[0, :, 0], strict=True))
    by_model = {column: amount for column, amount in used.items() if column[1]}
    assert by_model == {(resource, "A100"): 0, (resource, "H100"): 2, (resource, "T4"): 0}


def test_reclaim_spares_a_pod_whose_device_is_only_in_the_other_class():
    held = [holding("b", got, option(of="gpu-y"), on="n", got=[got]) for got in ("t4-0", "h100-0")]
    state, _ = layered(*X_AND_Y, *TOGETHER, *wanting("a", 1, option(of="gpu-x")), namespace("b"), *held[0], *held[1])
    waiting, *running = sorted(state.pods.values(), key=lambda pod: (pod.namespace, pod.name))
    assert [frees_the_wrong_devices(pod, waiting.shape) for pod in running] == [False, True]


def test_each_request_of_a_pod_competes_for_its_own_devices(plan):
    cluster = CLASS, *machine("n", devices(6, "H100"), devices(20, "A100"))
    report = plan(*cluster, *wanting("a", 9, option("H100"), option("A100")), *wanting("b", 9, option("H100")))
    assert report.of("share", "pods") == {"a": 3, "b": 3}


@pytest.mark.parametrize("seed", range(12))
def test_no_group_of_tenants_gets_more_than_the_devices_that_it_can_use_and_none_is_left_over(plan, seed):
    chance, models = random.Random(seed), ["M0", "M1", "M2", "M3", "M4"]
    nodes = [Counter(chance.choices(models, k=6)) for _ in range(2)]
    accepts = {name: chance.sample(models, chance.randint(1, 3)) for name in "abcd"}
    items = [each for n, has in enumerate(nodes) for each in machine(f"n{n}", *(devices(has[m], m) for m in has))]
    for name, some in accepts.items():
        items += [dra.device_class(name, dra.is_model(*some))] if seed % 2 else [CLASS] * (name == "a")
        items += wanting(name, 12, option(of=name) if seed % 2 else option(*some))
    shares = plan(*items).of("share", "pods")

    def spare(group):
        usable = {model for name in group for model in accepts[name]}
        return sum(has[model] for has in nodes for model in usable) - sum(shares[name] for name in group)

    assert min(spare(group) for size in range(1, 5) for group in combinations(accepts, size)) > -0.01
    assert spare(accepts) == pytest.approx(0, abs=0.01)


def test_with_too_many_selectors_those_that_tenants_compete_for_come_first(plan):
    models = [f"M{number}" for number in range(MOST_COLUMNS + 1)]
    cluster = CLASS, *machine("n", *(devices(2, model) for model in models), devices(1, "Z"))
    others = [each for model in models for each in wanting(model.lower(), 1, option(model))]
    report = plan(*cluster, *others, *wanting("a", 2, option("Z")), *wanting("b", 2, option("Z")))
    assert (report.of()["a"], report.of()["b"]) == (0.5, 0.5)
    assert ["may count some devices twice" in each for each in report.warnings] == [True]


@pytest.mark.parametrize("subnets", [([1] * 8, [2] * 8), ([1, 2] * 4, [1, 2] * 4)])
@pytest.mark.parametrize("by_class", [False, True])
def test_tenants_that_select_by_address_share_the_devices_that_have_it(plan, subnets, by_class):
    nodes = *machine("m", dra.nics(*subnets[0])), *machine("n", dra.nics(*subnets[1]))
    asked = option() if by_class else option(where=dra.in_subnet(1))
    chosen = dra.device_class(where=dra.in_subnet(1)) if by_class else CLASS
    report = plan(chosen, *nodes, *wanting("a", 9, asked), *wanting("b", 9, asked))
    assert (report.of(), report.warnings) == ({"a": 4, "b": 4}, [])


def test_selectors_on_addresses_do_not_make_a_kind_of_each_device():
    nodes = [each for n in range(10) for each in machine(f"n{n}", dra.nics(1, 1, n + 2, n + 2))]
    _, layer = layered(CLASS, *nodes, *wanting("a", 1, option(where=dra.in_subnet(1))))
    assert [sorted(count for _, count in each.kinds) for each in layer._devices.inventory_counts] == [[2, 2]]


def test_one_namespace_cannot_use_up_the_selectors_on_identifiers(plan, monkeypatch):
    monkeypatch.setattr(identifiers, "MOST_SELECTORS", 2)
    unused = [dra.template("a", option(where=dra.in_subnet(n)), name=f"t{n}") for n in range(3)]
    greedy, other = wanting("a", 9, option(where=dra.in_subnet(3))), wanting("b", 9, option(where=dra.in_subnet(4)))
    report = plan(CLASS, *machine("n", dra.nics(3, 3, 3, 4)), *unused, *greedy, *other)
    assert report.of()["b"] == 1
    assert [each.startswith("namespace a: ") and "cannot be evaluated" in each for each in report.warnings] == [True]


def test_a_selector_that_fails_on_some_devices_is_warned_of(plan):
    report = plan(CLASS, *machine("n", devices(1, "H100"), dra.nics(1)), *wanting("a", 1, option("H100")))
    assert ["an attribute that some devices lack" in each for each in report.warnings] == [True]


def test_a_network_card_is_not_taken_for_the_model_of_a_plugins_gpus():
    card = dra.resource_slice("n", [dra.device("eth0", "ConnectX-7")], driver="dra.net")
    state, _ = layered(dra.device_class("dra.net", None), machine("n", gpus=4)[0], card)
    assert state.nodes["n"].devices and MODEL_LABEL not in state.nodes["n"].labels
