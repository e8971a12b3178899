import random

import pytest

from fairshare.cluster.records import Namespace
from fairshare.cluster.state import ClusterState, key_of
from fairshare.cluster.teams.parents import MOST_LEVELS
from tests.records import node, pod, shape, team


def selecting(name, **spec):
    return team(name, namespaceSelector={"matchLabels": {name: "yes"}}, **spec)


def snapshot_of(*records):
    state = ClusterState()
    for record in records:
        state.put(record)
    return state.snapshot()


def reasons(snapshot):
    return sorted((complaint.name, complaint.reason) for complaint in snapshot.complaints)


@pytest.mark.parametrize(
    ("labels", "annotation", "belongs", "warning"),
    [
        ("", "anything", "anything", None),
        ("", "open", "open", None),
        ("closed", None, "closed", None),
        ("closed", "closed", "closed", None),
        ("closed", "inner", "inner", None),
        ("closed guarded", "closed", "guarded", None),
        ("", "closed", None, "InvalidTeam"),
        ("", "inner", None, "InvalidTeam"),  # which would be to join its parent
        ("closed", "open", "closed", "InvalidTeam"),  # which would be to leave its maximum behind
        ("closed", "anything", "closed", "InvalidTeam"),
        ("closed", "guarded", "closed", "InvalidTeam"),
        ("closed other", None, "closed", "AmbiguousTeam"),
        ("closed other", "other", "closed", "AmbiguousTeam InvalidTeam"),
        ("", "Not A Name", None, "InvalidTeam"),
    ],
)
def test_a_selector_outranks_the_annotation(labels, annotation, belongs, warning):
    teams = team("open"), selecting("closed"), team("inner", parent="closed"), selecting("guarded", parent="closed")
    namespace = Namespace("a", team=annotation, labels=dict.fromkeys(labels.split(), "yes"))
    snapshot = snapshot_of(namespace, *teams, selecting("other"))
    assert (snapshot.tenants["a"].team, snapshot.tenants["a"].weight) == (belongs, 1)
    assert reasons(snapshot) == [("a", reason) for reason in (warning or "").split()]


def test_a_broken_selector_keeps_its_team_closed():
    broken = team("t", namespaceSelector={"matchExpressions": [{"key": "k", "operator": "NotIn"}]})
    snapshot = snapshot_of(broken, Namespace("a", team="t"), Namespace("b"))
    assert {name: tenant.team for name, tenant in snapshot.tenants.items()} == {"a": None}
    assert reasons(snapshot) == [("a", "InvalidTeam"), ("t", "InvalidSelector")]


def test_no_team_takes_in_a_system_namespace():
    namespaces = Namespace("kube-system"), Namespace("kube-public", maximum="cpu=1"), Namespace("a")
    snapshot = snapshot_of(team("all", namespaceSelector={}), *namespaces)
    assert (list(snapshot.tenants), reasons(snapshot)) == (["a"], [("kube-public", "NotManaged")])


def test_a_parent_needs_no_object_if_a_namespace_names_it():
    assert reasons(snapshot_of(team("t", parent="p"))) == [("t", "InvalidParent")]
    assert reasons(snapshot_of(team("t", parent="p"), Namespace("a", team="p"))) == []


def test_teams_that_are_too_deep_stay_below_the_maximums_above_them():
    chain = [team(f"t{level}", parent=f"t{level - 1}") for level in range(1, 300)]
    snapshot = snapshot_of(team("t0", maximum=[{"resources": {"cpu": 1}}]), *chain, Namespace("a", team="t299"))
    assert snapshot.teams["t299"].parent == f"t{MOST_LEVELS - 2}"
    assert [str(bound.owner) for bound in snapshot.tenants["a"].bounds] == ["team t0"]
    assert len(snapshot.complaints) == 300 - MOST_LEVELS


@pytest.mark.parametrize("seed", range(30))
def test_any_changes_in_any_order_give_a_tree_and_the_same_one_as_a_fresh_start(seed):
    rng, names = random.Random(seed), list("pqrst")
    fixed = [node("n"), *(pod(name, shape(1), node="n") for name in "abc")]
    state, standing = ClusterState(), {}
    for record in fixed:
        state.put(record)
    for _ in range(60):
        if rng.random() < 0.5:
            spec = {"parent": rng.choice([None, *names]), "maximum": [{"resources": {"cpu": rng.randrange(3)}}]}
            record = rng.choice([team, selecting])(rng.choice(names[:4]), **spec)
        else:
            labels = dict.fromkeys(rng.sample(names, rng.randrange(3)), "yes")
            record = Namespace(rng.choice("abc"), team=rng.choice([None, *names]), labels=labels)
        if key_of(record) in standing and rng.random() < 0.3:
            state.remove(type(standing.pop(key_of(record))), key_of(record))
        else:
            standing[key_of(record)] = record
            state.put(record)
        snapshot, fresh = state.snapshot(), snapshot_of(*standing.values(), *fixed)
        assert (snapshot.tenants, snapshot.teams, snapshot.node_infos) == (fresh.tenants, fresh.teams, fresh.node_infos)
        assert set(snapshot.complaints) == set(fresh.complaints)
        for branch in snapshot.teams.values():
            for _ in names:
                branch = snapshot.teams[branch.parent] if branch.parent else branch
            assert branch.parent is None
        under = {(bound, name) for bound, members in state.membership.under.items() for name in members}
        assert under == {(bound, name) for name, tenant in snapshot.tenants.items() for bound in tenant.bounds}
