"""Reservations for pods with claims. The toy scheduler allocates first-fit, as the real one does."""

import random
from collections import Counter

import pytest
from msgspec.structs import replace

from fairshare.cluster.dra.resolver import DraResolver
from fairshare.cluster.records import ClaimName, GangDeclaration, Namespace
from fairshare.scheduling.rules import Rules
from tests import records
from tests.cluster.dra import objects as dra
from tests.scheduling.dra_world import DraWorld

# Each is a request: in order of preference, the models that will do and how many.
ANY = (((), 1),)
H100 = ((("H100",), 1),)
H100_OR_TWO = ((("H100",), 1), (("A100",), 2))
WHOLE_NODE = (((), "All"),)
BROKEN = "broken"


class ClaimWorld(DraWorld):
    """`machines` has each node's devices by their models. The first of a node is named 0."""

    def __init__(self, machines, **weights):
        super().__init__([], **weights)
        self.resolver, self.machines, self.asks, self.got = DraResolver(self.state), machines, {}, {}
        self.put(dra.device_class())
        for name, models in machines.items():
            self.resolver.put(records.node(name, 64))
            listed = [dra.device(str(n), model, taint=model == BROKEN and BROKEN) for n, model in enumerate(models)]
            self.put(dra.resource_slice(name, listed))
        self.replan()

    def want(self, namespace, ask, count, **fields):
        template = str(hash(ask))
        self.put(dra.template(namespace, [dra.option(*models, count=n) for models, n in ask], name=template))
        for _ in range(count):
            pod = records.pod(namespace, records.shape(1), created=self.now, started=self.now, **fields)
            self.asks[pod.uid] = ask
            self.update(replace(pod, claims=(ClaimName(pod.name, template),)))
        return self

    def allocation(self, pod, node):
        taken = {number for where, numbers in self.got.values() if where == node for number in numbers}
        for index, (models, count) in enumerate(self.asks[pod.uid]):
            selected = [n for n, model in enumerate(self.machines[node]) if not models or model in models]
            free = [n for n in selected if n not in taken and self.machines[node][n] != BROKEN]
            if 0 < (count := len(selected) if count == "All" else count) <= len(free):
                return index, free[:count]
        return None

    def feasible(self, pod, free):
        return [node for node in self.machines if self.allocation(pod, node)]

    def attempt(self, pod, free):
        if placed := super().attempt(pod, free):
            node = self.pods[pod.uid].node
            index, numbers = self.allocation(pod, node)
            self.got[pod.uid] = node, numbers
            options = [dra.option(*models, count=n) for models, n in self.asks[pod.uid]]
            self.put(dra.claim(pod.namespace, pod.name, options, node=node, got=numbers, request=f"r0/o{index}"))
        return placed

    def held(self, namespace):
        held = (self.got[pod.uid] for pod in self.bound(namespace))
        return dict(Counter(self.machines[node][number] for node, numbers in held for number in numbers))

    def cap(self, namespace, devices):
        self.state.put(Namespace(namespace, weight="1", maximum=f"{dra.GPUS}={devices}"))
        return self


def two_models(each=4):
    return ClaimWorld({"a": ["A100"] * each, "h": ["H100"] * each}, a=1, b=1)


def test_a_claim_with_alternatives_is_served_where_its_share_is():
    world = two_models().want("a", H100_OR_TWO, 9).want("b", H100, 9).run()
    assert (world.held("a"), world.held("b")) == ({"A100": 4}, {"H100": 4})


def test_a_burst_of_the_larger_alternative_stays_within_the_share():
    world = two_models(8).want("a", H100_OR_TWO, 16).want("b", ANY, 16).run()
    assert (sum(world.held("a").values()), sum(world.held("b").values())) == (8, 8)


def test_where_nobody_competes_the_first_choice_scores_best():
    for first, second in ("A100", "H100"), ("H100", "A100"):
        world = two_models().want("a", (((first,), 1), ((second,), 1)), 1)
        world.replan()
        scored = world.scores(*world.waiting(), world.ask(*world.waiting(), ["a", "h"]))
        assert list(scored[max(scored)]) == [first[0].lower()]


def test_no_room_is_kept_on_too_few_devices_for_the_alternative():
    world = ClaimWorld({"a": ["A100"] * 3, "h": ["H100"]}, a=9, b=1).want("a", H100_OR_TWO, 2).run()
    world.want("a", H100_OR_TWO, 5).want("b", ANY, 5).scheduler.rules = Rules(hold=0)
    assert (world.run().held("a"), world.held("b")) == ({"H100": 1, "A100": 2}, {"A100": 1})


def test_a_node_is_reserved_for_the_larger_alternative():
    world = ClaimWorld({"a": ["A100"] * 4, "h": ["H100"]}, a=1, b=1).want("b", ANY, 20).run()
    world.want("a", H100_OR_TWO, 1).run()
    for pod in [pod for pod in world.bound("b") if pod.node == "a"][:2]:
        world.finish(pod)
        world.run(2)
    assert world.held("a") == {"A100": 2}


def test_reclaim_frees_as_many_devices_as_the_alternative_takes():
    world = ClaimWorld({"a": ["A100"] * 4, "h": ["H100"]}, a=1, b=1).want("b", H100, 1, reclaimable=False).run()
    world.want("b", ANY, 9).run().reclaiming().want("a", H100_OR_TWO, 1).run(30)
    assert (world.held("a"), len(world.evictions)) == ({"A100": 2}, 2)


def test_reclaim_spares_pods_whose_devices_would_not_help():
    world = ClaimWorld({"n": ["H100", "H100", "A100", "A100"]}, a=1, b=1)
    for _ in range(4):  # so the youngest, which go first, have the A100s
        world.want("a", ANY, 1).run()
    world.reclaiming().want("b", H100, 1).run(30)
    assert (world.held("b"), len(world.evictions)) == ({"H100": 1}, 1)


def test_a_tainted_device_is_no_room():
    world = ClaimWorld({"n": [BROKEN] + ["H100"] * 6}, a=1, b=1).want("a", ANY, 20).run().want("b", ANY, 20).run(60)
    assert not world.history.unused
    for pod in world.bound("a")[:3]:
        world.finish(pod)
        world.run()
    assert world.counts() == {"a": 3, "b": 3}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("pods", "gang"), [(20, None), (2, None), (4, GangDeclaration("four", 4))])
def test_on_a_node_with_unlike_devices_a_pod_that_takes_any_leaves_a_picky_one_its_own(order, pods, gang):
    world = ClaimWorld({"n": (["A100"] * 6 + ["H100"] * 2)[::order]}, a=1, b=1)
    world.want("a", ANY, pods, gang=gang).want("b", H100, 20).run(3)
    assert (world.held("a"), world.held("b")) == ({"A100": min(pods, 6)}, {"H100": 2})


def test_a_share_of_one_of_a_nodes_models_is_not_spent_on_the_other():
    world = ClaimWorld({"n": ["H100"] * 4 + ["A100"] * 4}, a=1, b=1)
    world.want("a", H100, 20).want("a", ((("A100",), 1),), 20).want("b", H100, 20).run(3)
    assert (world.held("a"), world.held("b")) == ({"A100": 4, "H100": 2}, {"H100": 2})


@pytest.mark.parametrize("most", [1, 3, 5])
def test_a_maximum_counts_what_the_alternative_takes(most):
    world = ClaimWorld({"a": ["A100"] * 8, "h": ["H100"] * 2}, a=1).cap("a", most).want("a", H100_OR_TWO, 9).run(3)
    assert max(most - 1, 1) <= sum(world.held("a").values()) <= most


@pytest.mark.parametrize(
    ("wider", "capped", "held"),
    [
        (True, "a100", {"H100": 3, "A100": 2}),
        (False, "a100", {"H100": 3, "A100": 2}),
        (True, "h100", {"H100": 2, "A100": 4}),
    ],
)
def test_a_maximum_on_a_class_holds_for_a_claim_that_has_it_as_an_alternative(monkeypatch, wider, capped, held):
    option = dra.option
    monkeypatch.setattr(dra, "option", lambda model, count: option(of=model.lower(), count=count))
    world = ClaimWorld({"a": ["A100"] * 4, "h": ["H100"] * 3}, a=1)
    for model in ("A100", "H100"):
        world.put(dra.device_class(model.lower(), dra.is_model(model)))
    world.put(dra.device_class(where=str(wider).lower()))
    world.state.put(Namespace("a", weight="1", maximum=f"{dra.GPUS.replace(dra.DRIVER, capped)}=2"))
    assert world.want("a", H100_OR_TWO, 9).run(10).held("a") == held


def test_a_gang_of_whole_nodes_of_unlike_sizes_starts_whole_or_not_at_all():
    world = ClaimWorld({"small": ["A100"] * 2, "large": ["H100"] * 8}, a=1, b=1)
    assert world.want("a", WHOLE_NODE, 3, gang=GangDeclaration("three", 3)).run(3).counts() == {}
    assert world.want("b", WHOLE_NODE, 2, gang=GangDeclaration("two", 2)).run(3).held("b") == {"A100": 2, "H100": 8}


def test_all_of_one_model_is_not_met_by_what_is_left_of_it():
    world = ClaimWorld({"n": ["H100"] * 2 + ["A100"] * 2}, a=1, b=1).want("b", H100, 1).run()
    world.want("a", ((("H100",), "All"),), 1).run()
    assert not world.cycle().ready


def test_a_gang_does_not_count_on_a_tainted_device():
    world = ClaimWorld({"n": [BROKEN] + ["H100"] * 3}, a=1).want("a", ANY, 4, gang=GangDeclaration("four", 4))
    assert world.run(3).counts() == {}


@pytest.mark.parametrize("seed", range(8))
def test_no_device_stays_idle_that_a_waiting_pod_could_have_and_each_is_charged_once(seed):
    chance = random.Random(seed)
    models = ["A100", "H100", "H100", BROKEN]
    machines = {f"n{n}": chance.choices(chance.sample(models, 2), k=chance.choice((2, 4))) for n in range(4)}
    world = ClaimWorld(machines, a=1, b=2, c=1)
    world.scheduler.rules = Rules(hold=0)
    for _ in range(10):
        world.want(chance.choice("abc"), chance.choice([ANY, H100, H100_OR_TWO, WHOLE_NODE]), chance.randint(1, 3))
        for pod in chance.sample(world.bound(), min(len(world.bound()), 2)):
            world.finish(pod)
        world.run(2)
        assert not any(world.feasible(pod, None) for pod in world.waiting())
        for name in "abc":
            assert world.state.totals(name).running().get(dra.GPUS, 0) == sum(world.held(name).values())
