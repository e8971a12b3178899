import json

import pytest

from tests.dumps import namespace, node, operator, pods, runner

TWO_TEAMS = [node("n", cpu=12), namespace("a"), namespace("b"), *pods("a", 20), *pods("b", 20)]
# The worked example of docs/mechanism.md.
UNLIKE = [
    node("n", cpu=8, memory="16Gi"),
    *map(namespace, "ab"),
    *pods("a", 20, cpu="250m", memory="1Gi"),
    *pods("b", 20, cpu=1, memory="512Mi"),
]


@pytest.fixture
def plan(tmp_path, capsys):
    return runner(tmp_path, capsys, "plan")


def entries(output):
    return {entry["name"]: entry for entry in json.loads(output.out)["namespaces"]}


def test_a_weight_shows_before_and_after(plan):
    rows = [line.split()[:6] for line in plan(TWO_TEAMS, "--weight=a=3").out.splitlines()]
    assert rows == [
        ["NAMESPACE", "WEIGHT", "RESOURCE", "SHARE-BEFORE", "SHARE-AFTER", "CHANGE"],
        ["a", "1->3", "cpu", "6", "9", "+3"],
        ["b", "1", "cpu", "6", "3", "-3"],
    ]


def test_a_newcomer_has_no_before(plan):
    found = entries(plan([*TWO_TEAMS, *pods("c", 20)], "--weight=c=1", "-o", "json"))
    assert found["c"]["before"] is None
    assert found["a"]["before"] == {"weight": 1, "share": {"cpu": 6, "pods": 6}}
    assert found["a"]["share"]["cpu"] == 4
    assert "before" not in entries(plan(TWO_TEAMS, "-o", "json"))["a"]


def test_before_has_the_installed_alpha(plan):
    a = entries(plan([*UNLIKE, operator("--alpha=inf")], "--alpha=1", "-o", "json"))["a"]
    assert (a["before"]["share"]["pods"], a["share"]["pods"]) == pytest.approx((32 / 3, 96 / 7), abs=0.01)


def test_a_tenants_pod_cannot_pose_as_the_operator(plan):
    found = entries(plan([*UNLIKE, operator("--alpha=inf", "--exclude-namespace=a", home="b")], "-o", "json"))
    assert found["a"]["share"]["pods"] == pytest.approx(96 / 7, abs=0.01)


def test_namespaces_that_the_operator_excludes_have_no_share(plan):
    found = entries(plan([*TWO_TEAMS, operator("--exclude-namespace=b")], "-o", "json"))
    assert {name: entry["share"]["cpu"] for name, entry in found.items()} == {"a": 12}


def test_one_namespace_gets_only_its_own_warnings(plan):
    items = [node("n"), namespace("a"), namespace("b", "many"), *pods("a", 1, cpu=50), *pods("b", 1, cpu=60)]
    assert len(plan(items).err.splitlines()) == 3
    assert plan(items, "-n", "a").err == "warning: namespace a: pod wait-0 can run nowhere: no node offers 50 cpu\n"


def test_a_pod_too_large_for_its_nodes_is_not_told_that_no_node_is_large_enough(plan):
    items = [node("n"), node("large", cpu=64, taint="batch"), namespace("a"), *pods("a", 1, cpu=50)]
    assert "no node that it may use offers 50 cpu; for the others, it does not tolerate" in plan(items).err
