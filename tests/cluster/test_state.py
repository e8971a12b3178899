import random

import pytest
from msgspec.structs import replace

from fairshare.cluster.records import Namespace, Node, Pod
from fairshare.cluster.state import ClusterState, key_of
from tests.records import node, pod, shape


def state_of(*records):
    state = ClusterState(excluded=["excluded"])
    for record in records:
        state.put(record)
    return state


@pytest.mark.parametrize("text", ["abc", "-1", "0", "NaN", "1e400", "1,5", "inf", "", "1_0", "٢", "9" * 5000])
def test_a_bad_weight_keeps_the_last_good_one(text):
    state = state_of(Namespace("old", weight="3"), Namespace("old", weight=text), Namespace("new", weight=text))
    assert state.weights == {"old": 3, "new": 1}
    complaint = state.complaints["Namespace", "old"]
    assert complaint.reason == "InvalidWeight"
    assert text[:40] in complaint.message
    assert len(complaint.message) < 250


@pytest.mark.parametrize("text", [" 2 ", "2.0", "2\n", "+2", "2e0"])
def test_spellings_of_a_weight(text):
    state = state_of(Namespace("a", weight=text))
    assert (state.weights, state.complaints) == ({"a": 2}, {})


@pytest.mark.parametrize("name", ["kube-system", "excluded"])
def test_some_namespaces_are_never_managed(name):
    state = state_of(Namespace(name, weight="1"))
    assert state.weights == {}
    assert state.complaints["Namespace", name].reason == "NotManaged"


def test_capacity_is_what_daemons_and_unmanaged_pods_leave():
    state = state_of(
        node("n", 8),
        Namespace("a", weight="1"),
        pod("a", shape(1), node="n", per_node=True),
        pod("other", shape(2), node="n"),
        pod("a", shape(3), node="n"),
    )
    snapshot = state.snapshot()
    assert snapshot.node_infos["n"].amounts["cpu"] == 5000
    assert snapshot.tenants["a"].running["cpu"] == 3000


def test_a_cordoned_node_offers_only_what_runs_on_it():
    state = state_of(node("n", 8, usable=False), Namespace("a", weight="1"), pod("a", shape(3), node="n"))
    assert state.snapshot().node_infos["n"].amounts == {"cpu": 3000, "pods": 1}


def test_a_blocked_pod_waits_but_is_no_demand():
    tenant = state_of(Namespace("a", weight="1"), pod("a", shape(3), blocked="gated")).snapshot().tenants["a"]
    assert (tenant.workloads, tenant.waiting["cpu"]) == ((), 3000)


def comparable(state):
    snapshot = state.snapshot()
    tenants = {
        name: (t.weight, t.running, t.waiting, {(w.shape, w.running, w.waiting) for w in t.workloads})
        for name, t in snapshot.tenants.items()
    }
    usage = {
        (name, resource, pool): amount
        for name, totals in state.by_namespace.items()
        for resource, by_pool in totals.usage.items()
        for pool, amount in by_pool.items()
    }
    return (
        snapshot.node_infos,
        tenants,
        usage,
        {name: (t.total, t.queued, t.bypassing, t.routed) for name, t in state.by_namespace.items()},
    )


@pytest.mark.parametrize("seed", range(30))
def test_totals_kept_through_any_history_equal_a_fresh_count(seed):
    rng = random.Random(seed)
    state, alive = ClusterState(), {}
    for _ in range(300):
        name, space = rng.choice("123"), rng.choice("abc")
        of_shape = shape(rng.randint(1, 2), tolerate=rng.choice([None, "t"]))
        a_pod = pod(space, of_shape, node=rng.choice([None, name]), per_node=rng.random() < 0.1)
        record = rng.choice(
            [
                node(name, rng.choice([4, 8]), usable=rng.random() < 0.7, taint=rng.choice([None, "t"])),
                Namespace(space, weight=rng.choice([None, "1", "2"])),
                *[replace(a_pod, uid=str(rng.randrange(20)))] * 4,
            ]
        )
        key = (type(record), key_of(record))
        if rng.random() < 0.25:
            state.remove(*key)
            alive.pop(key, None)
        else:
            state.put(record)
            alive[key] = record
        if rng.random() < 0.1:
            state.assign(name, rng.choice("xy"))
            state.snapshot()
    fresh = state_of(*sorted(alive.values(), key=lambda record: [Node, Namespace, Pod].index(type(record))))
    for name, pool in state.pool_of.items():
        fresh.assign(name, pool)
    assert comparable(state) == comparable(fresh)
