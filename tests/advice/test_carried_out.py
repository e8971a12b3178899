"""On random clusters, each piece of advice is carried out on the records, and the shares are computed afresh."""

import random

import pytest
from msgspec.structs import replace

from fairshare.advice import what_if as what_if_module
from fairshare.advice.next_node import next_nodes
from fairshare.advice.other_models import other_models
from fairshare.advice.spare_nodes import spare_nodes
from fairshare.advice.what_if import WhatIf
from fairshare.cluster.matching.node_filters import allows, fits
from fairshare.cluster.pods.counts import add_to
from fairshare.cluster.state import ClusterState
from fairshare.shares.plan import make_plan
from tests.records import GPU, node, pod, shape

MODEL = "nvidia.com/gpu.product"
KINDS = {"T4": (8, 2), "A100": (16, 4), "H100": (12, 8), "": (8, 0)}
SEEDS = range(6)


def cluster(seed, most):
    """Nodes, and pods with the models that they accept. Those that fit are bound."""
    chance = random.Random(seed)
    nodes = [
        node(f"n{model}-{number}", cpu, gpu=gpu, labels={MODEL: model} if model else {"pool": "plain"})
        for model, (cpu, gpu) in KINDS.items()
        for number in range(chance.randint(1, 4))
    ]
    free, pods = {each.name: dict(each.allocatable) for each in nodes}, []
    for owner in "aabbcc":
        models = {MODEL: sorted(chance.sample(list(KINDS)[:3], chance.randint(1, 2)))}
        of_shape = chance.choice(
            [shape(chance.randint(1, 3)), *[shape(chance.randint(1, 3), gpu=1, any_of=models)] * 3]
        )
        for _ in range(chance.randint(1, most)):
            homes = [n.name for n in nodes if allows(of_shape.placement, n) and fits(of_shape.request, free[n.name])]
            if home := chance.choice(homes or [None]):
                add_to(free[home], of_shape.request, -1)
            pods.append(pod(owner, of_shape, node=home))
    return nodes, pods


def what_if_of(nodes, pods):
    state = ClusterState(weights={"a": 1, "b": 2, "c": 1})
    for record in (*nodes, *pods):
        state.put(record)
    return WhatIf(state, state.snapshot(), make_plan(state.snapshot()), 1.0)


def given(what_if, resource="pods", namespace=None):
    plan = what_if.plan
    if resource not in plan.demand.resources:
        return 0
    shares = plan.total_share[:, plan.demand.resources.index(resource)]
    return shares[plan.tenant_index[namespace]] if namespace else shares.sum()


@pytest.mark.parametrize("seed", SEEDS)
def test_a_real_node_gains_what_was_said_and_no_pool_is_missed(seed):
    nodes, pods = cluster(seed, 16)
    today = what_if_of(nodes, pods)
    said = {each.pool: each.gain.amounts.get("pods", 0) for each in next_nodes(today, {})}
    assert said
    for pool in today.plan.demand.pools:
        grown = what_if_of([*nodes, replace(pool.sample, name="new")], pods)
        assert given(grown) - given(today) == pytest.approx(said.get(pool.name, 0), abs=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_share_falls_when_all_the_spare_nodes_go(seed):
    nodes, pods = cluster(seed, 4)
    today = what_if_of(nodes, pods)
    gone = {name for each in spare_nodes(today, {}) for name in each.nodes}
    assert gone
    evicted = [replace(each, node=None) if each.node in gone else each for each in pods]
    shrunk = what_if_of([each for each in nodes if each.name not in gone], evicted)
    for name in "abc":
        assert given(shrunk, namespace=name) >= given(today, namespace=name) - 1e-3


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5])
def test_edited_pods_gain_what_was_said(seed):
    nodes, pods = cluster(seed, 16)
    today = what_if_of(nodes, pods)
    found = other_models(today)
    assert found
    for each in found[:2]:
        edited = []
        for one in pods:
            request, terms = dict(one.shape.request), one.shape.placement.terms
            if one.namespace == each.namespace and terms:
                models = {MODEL: sorted({*terms[0][0].values, each.model})}
                one = replace(one, shape=shape(request["cpu"] / 1000, gpu=1, any_of=models))
            edited.append(one)
        gain = given(what_if_of(nodes, edited), GPU, each.namespace) - given(today, GPU, each.namespace)
        assert gain == pytest.approx(each.gain.amounts[GPU], abs=1e-3)


def test_the_solver_has_the_last_word_on_spare_nodes(monkeypatch):
    today = what_if_of([node(f"n{number}") for number in range(9)], [pod("a", shape(1))])
    assert len(spare_nodes(today, {})[0].nodes) == 8
    monkeypatch.setattr(WhatIf, "lowers_a_share", lambda _, after: len(after.demand.offered) < 4)
    assert len(spare_nodes(today, {})[0].nodes) == 5


def test_a_share_that_falls_is_noticed():
    nodes, pods = [node("n1"), node("n2"), node("n3")], [pod("a", shape(1)) for _ in range(9)]
    today = what_if_of(nodes, pods)
    assert [today.lowers_a_share(what_if_of(nodes[:count], pods).plan) for count in range(3)] == [True, True, False]


def test_a_large_cluster_gets_only_the_likeliest_trials_and_is_told(monkeypatch):
    monkeypatch.setattr(what_if_module, "_EFFORT", 1)
    today = what_if_of([node(f"n{cpu}", cpu) for cpu in range(1, 7)], [pod("a", shape(1)) for _ in range(40)])
    assert [each.gain.amounts["pods"] for each in next_nodes(today, {})] == pytest.approx([6, 5, 4])
    assert "only the likeliest 3 of 6 pools" in today.warnings[0]


def test_an_uncertified_solve_makes_no_claim(monkeypatch):
    today = what_if_of([node("n")], [pod("a", shape(1)) for _ in range(9)])
    monkeypatch.setattr(type(today.plan), "certified", False)
    assert next_nodes(today, {}) == []
    assert "did not reach equilibrium" in today.warnings[0]
