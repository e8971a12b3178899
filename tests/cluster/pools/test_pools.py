import math
import random

import pytest

from fairshare.cluster.matching.node_filters import allows
from fairshare.cluster.pools.demand import demand_of
from fairshare.cluster.pools.grouping import MOST_SPLITS, MOST_TINY_POOLS
from fairshare.cluster.records import Namespace
from fairshare.cluster.state import ClusterState
from tests.records import node, pod, shape

TYPE = "node.kubernetes.io/instance-type"


def demand(nodes, *shapes):
    state = ClusterState()
    for record in (*nodes, Namespace("a", weight="1"), *(pod("a", of_shape) for of_shape in shapes)):
        state.put(record)
    return demand_of(state.snapshot(), 1.0)


def sizes(nodes, *shapes):
    return {pool.name: len(pool.node_infos) for pool in demand(nodes, *shapes).pools}


def test_unique_labels_and_slightly_different_memory_make_one_pool():
    nodes = [node(f"n{i}", 4, memory=16 - i / 1e5, labels={TYPE: "m5.xlarge", "id": str(i)}) for i in range(50)]
    assert sizes(nodes, shape(1, memory=1)) == {"m5.xlarge": 50}


def test_a_label_splits_a_pool_only_while_a_pod_asks_for_it():
    nodes = [node(f"n{i}", labels={TYPE: "m5", "zone": "ab"[i % 2]}) for i in range(4)]
    assert sizes(nodes, shape(1)) == {"m5": 4}
    assert sizes(nodes, shape(1, select={"zone": "a"})) == {"m5/a": 2, "m5/b": 2}


def test_pools_without_a_telling_label_are_named_by_size_and_taint():
    nodes = [node("a", 8, memory=32), node("b", 8, memory=32, taint="x.io/spot"), node("c", 4, memory=16, gpu=2)]
    assert sizes(nodes, shape(1)) == {"8cpu-32Gi": 1, "8cpu-32Gi/spot": 1, "4cpu-16Gi-2gpu": 1}


def test_a_nodes_alpha_sets_its_pool_apart_and_a_bad_one_does_not():
    pools = demand([node("a"), node("b", alpha="inf"), node("c", alpha="high")], shape(1)).pools
    assert [(pool.alpha, len(pool.node_infos)) for pool in pools] == [(1, 2), (math.inf, 1)]


def test_a_pod_must_fit_on_one_node():
    found = demand([node(f"n{i}", 4) for i in range(4)], shape(4), shape(5), shape(1, gpu=1))
    eligible = {workload.shape: row.any() for workload, row in zip(found.workloads, found.eligible, strict=True)}
    assert eligible == {shape(4): True, shape(5): False, shape(1, gpu=1): False}


@pytest.mark.parametrize("seed", range(20))
def test_every_node_of_a_pool_admits_the_same_pods_in_any_order(seed):
    rng = random.Random(seed)
    nodes = [
        node(f"n{i}", rng.choice([4, 8]), labels={"zone": rng.choice("abc")}, taint=rng.choice([None, None, "t"]))
        for i in range(30)
    ]
    wishes = [{"select": {"kubernetes.io/hostname": "n3"}}, {"any_of": {"zone": "ab"}}, {"select": {"zone": "a"}}, {}]
    shapes = [shape(1, tolerate=rng.choice([None, "t"]), **wish) for wish in rng.sample(wishes, 3)]
    found = demand(nodes, *shapes)
    for workload, row in zip(found.workloads, found.eligible, strict=True):
        for pool, eligible in zip(found.pools, row, strict=True):
            assert {allows(workload.shape.placement, info.node) for info in pool.node_infos} == {eligible}
    assert len({pool.name for pool in found.pools}) == len(found.pools)
    assert demand(nodes[::-1], *shapes[::-1]).pools == found.pools


def test_pinning_pods_to_every_node_makes_a_bounded_number_of_pools():
    nodes = [node(f"n{i}", 4, labels={"zone": "ab"[i % 2]}) for i in range(120)]
    pinned = [shape(3, select={"kubernetes.io/hostname": f"n{i}"}) for i in range(120)]
    found = demand(nodes, shape(1, select={"zone": "a"}), *pinned * 5)
    assert len(found.pools) == 1 + MOST_SPLITS
    assert not found.approximate[0]  # the zone came first
    assert found.approximate.sum() == 120 - (MOST_SPLITS - 1)
    assert found.eligible.any(axis=1).all()
    assert found.wanted[found.approximate] == pytest.approx(4 / 3)  # what its one node holds


def test_single_nodes_of_a_large_cluster_seldom_get_pools_of_their_own():
    nodes = [node(f"n{i}", labels={"id": str(i)}) for i in range(400)]
    assert len(demand(nodes, *(shape(1, select={"id": str(i)}) for i in range(50))).pools) == 1 + MOST_TINY_POOLS
