"""The shares of a namespace's users, and the totals that they come from."""

import random

import pytest
from msgspec.structs import replace

from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.records import Namespace, Pod
from fairshare.cluster.state import ClusterState
from fairshare.cluster.teams import users
from fairshare.reports.plan_report import plan_as_data
from fairshare.shares.plan import make_plan
from tests.records import GPU, node, pod, shape, team

ANY, H100 = shape(1, gpu=1), shape(1, gpu=1, select={"model": "H100"})
HUB = Namespace("hub", weight="1", user_label="user")


def state_of(*records):
    state = ClusterState()
    for record in (node("a", gpu=8, labels={"model": "A100"}), node("h", gpu=2, labels={"model": "H100"}), *records):
        state.put(record)
    return state


def pods_of(user, count, of_shape=ANY, namespace="hub"):
    return [pod(namespace, of_shape, labels=(("user", user),)) for _ in range(count)]


def shares(state):
    plan = make_plan(state.snapshot())
    assert plan.certified
    found = {}
    for namespace in plan_as_data(plan)["namespaces"]:
        for each in (namespace, *namespace.get("users", ())):
            found[each["name"]] = each["share"].get(GPU, 0)
    return pytest.approx(found, abs=0.01)


def complaints(state):
    return {each.reason: each.message for each in state.snapshot().complaints}


def test_each_user_gets_the_nodes_that_their_pods_can_use():
    state = state_of(HUB, *pods_of("ann", 20), *pods_of("bob", 20, H100))
    assert shares(state) == {"hub": 10, "ann": 8, "bob": 2}


def test_more_shapes_gain_a_user_nothing():
    many = [each for cpu in range(1, 6) for each in pods_of("ann", 9, shape(cpu / 10, gpu=1))]
    assert shares(state_of(HUB, *many, *pods_of("bob", 20, shape(0.1, gpu=1)))) == {"hub": 10, "ann": 5, "bob": 5}


def test_a_namespaces_team_and_maximum_bound_its_users_together():
    hub = replace(HUB, team="hub", maximum=f"{GPU}=4")  # a team may have a namespace's name
    others = Namespace("other", weight="1"), *pods_of("ann", 20, namespace="other")
    state = state_of(team("hub", weight=3), hub, *pods_of("ann", 20), *pods_of("bob", 1), *others)
    assert shares(state) == {"hub": 4, "ann": 3, "bob": 1, "other": 6}


def test_past_use_lowers_a_users_share_and_not_the_namespaces():
    state = state_of(HUB, Namespace("other", weight="1"), *pods_of("ann", 20), *pods_of("bob", 20))
    for each in pods_of("", 20, namespace="other"):
        state.put(each)
    state.set_past({Owner("User", "hub/ann"): 0.25})
    assert shares(state) == {"hub": 5, "ann": 5 / 3, "bob": 10 / 3, "other": 5}


def test_users_past_the_limit_count_as_one_with_a_warning(monkeypatch):
    monkeypatch.setattr(users, "MOST_USERS", 2)
    pods = [each for name in ("ann", "bob", "eve", "joe") for each in pods_of(name, 9)]
    state = state_of(HUB, *pods)
    assert shares(state) == {"hub": 10, "ann": 10 / 3, "bob": 10 / 3, "(others)": 10 / 3}
    assert "more than 2 users" in complaints(state)["TooManyUsers"]
    for each in pods[18:]:
        state.remove(Pod, each.uid)
    assert not complaints(state)


@pytest.mark.parametrize(
    ("fields", "reason", "words"),
    [
        ({"user_label": "user name"}, "InvalidUserLabel", "'user name' is not a label's key"),
        ({"user_label": None, "user_maximum": "cpu=1"}, "InvalidLimit", "no effect without fairshare.sched/user-label"),
        ({"user_maximum": "cpu=lots"}, "InvalidLimit", "fairshare.sched/user-maximum: "),
        ({"weight": None}, "NotManaged", "Give the namespace a weight"),
    ],
)
def test_an_annotation_that_cannot_be_used_gets_a_warning(fields, reason, words):
    assert words in complaints(state_of(replace(HUB, **fields), *pods_of("ann", 1)))[reason]


@pytest.mark.parametrize("seed", range(10))
def test_any_order_of_events_gives_the_totals_of_a_fresh_list(seed):
    chance, state, pods, namespace = random.Random(seed), state_of(HUB), {}, HUB
    for _ in range(120):
        if (draw := chance.random()) < 0.1:
            label, weight = chance.choice(["user", "group", None]), chance.choice(["1", "1", None])
            state.put(namespace := replace(HUB, user_label=label, weight=weight))
        elif draw < 0.3 and pods:
            state.remove(Pod, pods.pop(chance.choice(sorted(pods))).uid)
        else:
            old = pods[chance.choice(sorted(pods))] if pods and draw < 0.6 else pod("hub", chance.choice([ANY, H100]))
            labels = tuple((key, chance.choice("xyz")) for key in ("user", "group") if chance.random() < 0.8)
            pods[old.uid] = replace(old, labels=labels, node=old.node or chance.choice([None, "h"]))
            state.put(pods[old.uid])

    def summary(each):
        found = each.snapshot().tenants.get("hub")
        leaves = found.users if found else ()
        return [(u.name, u.running, u.waiting, [(w.shape, w.running, w.waiting) for w in u.workloads]) for u in leaves]

    assert summary(state) == summary(state_of(namespace, *pods.values()))
    assert bool(summary(state)) == bool(namespace.user_label and namespace.weight)
