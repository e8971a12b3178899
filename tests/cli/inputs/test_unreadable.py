"""An object that cannot be read costs a warning if the shares are right without it, and is an error otherwise."""

import copy
import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fairshare.cli.main import main
from tests.dumps import namespace, node, operator, pods, runner

CLUSTER = [node("n", cpu=12), namespace("a"), namespace("b"), *pods("a", 2), *pods("b", 20)]
TEMPLATE = {"spec": pods("a", 1)[0]["spec"]}


def pod(owner, status=None, **details):
    return pods(owner, 1, "odd", **details)[0] | {"status": status}


def quota(owner, name="fairshare"):
    metadata = {"name": name, "namespace": owner, "labels": {"app.kubernetes.io/managed-by": "fairshare"}}
    return {"kind": "ResourceQuota", "metadata": metadata, "status": {"hard": {"cpu": 2}}}


def replica_set(owner):
    metadata = {"name": "web", "namespace": owner}
    return {"kind": "ReplicaSet", "metadata": metadata, "spec": {"replicas": 3, "template": TEMPLATE}}


def damaged(item):
    return item | {"metadata": item["metadata"] | {"deletionTimestamp": "soon"}}


@pytest.fixture
def plan(tmp_path, capsys):
    return runner(tmp_path, capsys, "plan")


def report(plan, items, *flags):
    return json.loads(plan(items, "-o", "json", *flags).out)


@pytest.mark.parametrize(
    ("item", "others"),
    [
        (pod("a", {"phase": "Succeeded"}, nodeName="n"), []),
        (pod("unweighted"), []),
        (pod("unweighted", nodeName="unlisted"), []),
        (pod("kube-system"), [namespace("kube-system")]),
        ({"kind": "Namespace", "metadata": {"name": "unweighted"}}, pods("unweighted", 1, nodeName="n")),
        (quota("a"), []),
        (quota("unweighted"), [replica_set("unweighted")]),
        (replica_set("a"), [quota("a", "theirs")]),
        (replica_set("unweighted"), [quota("unweighted")]),
    ],
)
def test_the_shares_are_right_without_it(plan, item, others):
    found = report(plan, [*CLUSTER, *others, damaged(item)])
    assert found["namespaces"] == report(plan, [*CLUSTER, *others, item])["namespaces"]
    warning = found["warnings"][-1]
    assert warning.startswith("left out an unreadable object")
    assert f"dump.json: {item['kind']} " in warning
    assert f"{item['metadata']['name']}: " in warning
    assert "`metadata.deletionTimestamp`" in warning


@pytest.mark.parametrize(
    ("item", "others", "flags"),
    [
        (node("other"), [], []),
        (namespace("c"), [], []),
        (pod("a"), [], []),
        (pod("unweighted"), [], ["--weight=unweighted=1"]),
        (pod("unweighted", nodeName="n"), [], []),
        (operator("--exclude-namespace=a"), [], []),
        (quota("a"), [replica_set("a")], []),
        (replica_set("a"), [quota("a")], []),
        (replica_set("a"), [operator("--enforcement=quota")], []),
    ],
)
def test_the_shares_would_be_wrong_without_it(plan, item, others, flags):
    items = [*CLUSTER, *others]
    assert report(plan, [*items, item], *flags)["namespaces"] != report(plan, items, *flags)["namespaces"]
    output = plan([damaged(item), *items], *flags, status=2)
    assert output.out == ""
    assert f"{item['metadata']['name']}: " in output.err
    assert "the shares would be wrong without this object" in output.err


@pytest.mark.parametrize(
    "items",
    [
        [pod("unweighted") | {"spec": "garbled"}],
        [pod("unweighted", nodeName=["n"])],
        [pod(["a"])],
        [damaged(pod("unweighted", {"nominatedNodeName": "n"}))],
        [{"kind": "Namespace", "metadata": {"name": "c", "annotations": "garbled"}}],
        [damaged(quota("a")), damaged(replica_set("a"))],
    ],
)
def test_doubt_is_an_error(plan, items):
    assert "the shares would be wrong" in plan([*CLUSTER, *items], status=2).err


@pytest.mark.parametrize("replicas", [10**400, "1e99", 2.5])
def test_a_count_that_is_no_count_is_named(plan, replicas):
    item = replica_set("a") | {"spec": {"replicas": replicas, "template": TEMPLATE}}
    assert "`spec.replicas`" in plan([*CLUSTER, quota("a"), item], status=2).err


def test_the_error_counts_the_others(plan):
    error = plan([*CLUSTER, *(damaged(node(name)) for name in "xyz")], status=2).err
    assert "Node x: " in error
    assert "and 2 more that cannot be read" in error


def test_a_fraction_for_a_whole_number_is_named(plan):
    error = plan([*CLUSTER, pod("a", priority=1.5)], status=2).err
    assert "Pod a/odd-0: Expected `int | null`, got `float` - at `spec.priority`; write a whole number" in error


def test_the_later_copy_counts_whether_or_not_it_can_be_read(plan):
    assert report(plan, [*CLUSTER, damaged(pod("a")), pod("a")])["namespaces"][0]["waiting"]["pods"] == 3
    plan([*CLUSTER, pod("a"), damaged(pod("a"))], status=2)


@pytest.mark.parametrize("item", [damaged(pod("unweighted")), pod("unweighted", priority="high")])
def test_a_damaged_pod_is_not_explained(tmp_path, capsys, item):
    explain = runner(tmp_path, capsys, "explain")
    assert "/odd-0: " in explain([*CLUSTER, item], "odd-0", status=2).err
    assert "warning: left out an unreadable" in explain([*CLUSTER, item], "wait-0", "-n", "a").err


def places_in(value, path=()):
    yield path
    children = value.items() if type(value) is dict else enumerate(value) if type(value) is list else ()
    for key, child in children:
        yield from places_in(child, (*path, key))


SPARE = [pod("a", priority=1), pod("x", nodeName="n"), pod("x"), quota("a"), replica_set("a"), node("m")]
PLACES = [
    (index, path)
    for index, item in enumerate(SPARE)
    for path in places_in(item)
    if len(path) > 1 and path[-1] != "name"
]


@settings(derandomize=True, deadline=None, max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(PLACES))
def test_damage_anywhere_gives_the_same_shares_or_an_error(tmp_path, capsys, place):
    index, (*parents, key) = place
    items = copy.deepcopy(SPARE)
    parent = items[index]
    for step in parents:
        parent = parent[step]
    parent[key] = [[True]]
    plan = runner(tmp_path, capsys, "plan")
    whole = report(plan, [*CLUSTER, *SPARE])["namespaces"]
    (tmp_path / "dump.json").write_text(json.dumps([*CLUSTER, *items]))
    status = main(["plan", "-f", str(tmp_path / "dump.json"), "-o", "json"])
    output = capsys.readouterr()
    if status:
        assert (status, "the shares would be wrong" in output.err) == (2, True)
    else:
        assert json.loads(output.out)["namespaces"] == whole
