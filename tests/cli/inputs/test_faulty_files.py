"""A fault in a document that the shares do not need costs nothing. In one that they need, it is a clear error."""

import json

import pytest
import yaml

from fairshare.cli.main import main
from tests.dumps import namespace, node, pods

CLUSTER = [node("n", cpu=12), namespace("a"), namespace("b"), *pods("a", 2), *pods("b", 20)]
WIDGET = "apiVersion: example.com/v1\nkind: Widget\nmetadata:\n  name: w\n  ownerReferences:\n  - kind: Pod\n"
NODE = "apiVersion: v1\nkind: Node\nmetadata:\n  name: m\n"
# What follows an object's head, and the cause that an error must name.
REPEATED = [
    ("spec:\n  taints: []\n  taints: []\n", "a key appears twice - at `spec.taints`"),
    ("spec: {}\nspec: {}\nspec: {}\n", "the key 'spec' appears twice"),
    ("metadata: {}\n", "the key 'metadata' appears twice"),
    ("apiVersion: v1\n", "the key 'apiVersion' appears twice"),
]
UNPARSABLE = [
    ("spec:\n  a: {{ .Values.a }}\n", "render it first"),
    ("spec: *absent\n", "refers to nothing"),
    ("spec:\n  <<: 1\n", "merges only mappings"),
    ("spec:\n\ta: 1\n", "not valid YAML"),
    ('spec: "open\n', "not valid YAML"),
    ("spec: a: b\n", "not valid YAML"),
    ("spec: \x01\n", "binary"),
    ("spec: caf\udce9 noir\n", "save it as UTF-8"),
]


def listed(*texts):
    items = "".join("- " + text.strip("\n").replace("\n", "\n  ") + "\n" for text in texts)
    return f"apiVersion: v1\nitems:\n{items}kind: List\n"


@pytest.fixture
def plan(tmp_path, capsys):
    def plan(text=None, name="odd.yaml", *, alone=False):
        """The status and the output for a folder with the cluster and this file, or with only this file."""
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        (folder / name).parent.mkdir(parents=True)
        if not alone:
            (folder / "cluster.json").write_text(json.dumps(CLUSTER))
        if text is not None:
            (folder / name).write_text(text, errors="surrogateescape")
        return main(["plan", "-f", str(folder)]), *capsys.readouterr()

    return plan


@pytest.mark.parametrize(("fault", "cause"), REPEATED + UNPARSABLE, ids=range(12))
def test_a_fault_counts_only_in_an_object_that_is_needed(plan, fault, cause):
    assert plan(WIDGET + fault)[:2] == (0, plan()[1])
    for text in NODE + fault, f"{WIDGET}---\n{NODE}{fault}", listed(WIDGET, NODE + fault):
        status, out, error = plan(text)
        assert (status, out, "odd.yaml: " in error, cause in error) == (2, "", True, True)


@pytest.mark.parametrize("fault", [fault for fault, _ in REPEATED])
def test_the_rest_of_a_list_is_read(plan, fault):
    assert plan(listed(WIDGET + fault, *map(yaml.safe_dump, CLUSTER)), alone=True) == plan()
    assert plan(f"{WIDGET}{fault}---\n{yaml.safe_dump_all(CLUSTER)}", alone=True) == plan()


def test_a_repeated_key_in_a_field_that_is_not_read_changes_nothing(plan):
    assert plan(f"{NODE}spec:\n  podCIDR: a\n  podCIDR: b\n") == plan(NODE)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pools: []\ntenants: []\npools: []\n", "in the problem, the key 'pools' appears twice"),
        (
            '{"pools": [{"name": "p", "capacity": {"cpu": 1, "cpu": 2}}], "tenants": []}',
            "in pools[0].capacity, the key 'cpu' appears twice",
        ),
    ],
)
def test_a_repeated_key_in_a_problem_is_an_error(tmp_path, capsys, text, cause):
    (tmp_path / "problem").write_text(text)
    assert main(["solve", str(tmp_path / "problem")]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    "text",
    [
        '{"kind": "Widget", "spec": {"a": 1, "a": 2}}',
        '{"kind": "Widget", "spec": {"a": 1,, "b": 2}}',
        '{"kind": "WidgetList", "items": [{"metadata": {"na',
        '{"kind": "WidgetList", "items": [1, {}], "items": []}',
        '{"kind": "Status", "status": "Failure", "details": {"kind": "widgets"}}',
    ],
)
def test_json_that_is_not_needed(plan, text):
    assert plan(text, "odd.json")[:2] == (0, plan()[1])


@pytest.mark.parametrize("text", ["", "error: forbidden: no\n", '{"major": '])
def test_a_faulty_file_about_something_else_is_skipped_unless_its_name_says_otherwise(plan, text):
    status, out, error = plan(text)
    assert (status, out, "skipped a file" in error) == (0, plan()[1], True)
    assert plan(text, "all-pods.json")[0] == plan(text, "pods/a.json")[0] == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (WIDGET + NODE, "appears twice"),
        (listed(WIDGET) + listed(NODE), "appears twice"),
        ("kind: NodeList\nitems: []\nitems: []\n", "appears twice"),
        ("metadata: {name: m}\nstatus: {allocatable: {cpu: 1}}\nstatus: {}\n", "appears twice"),
        ('{"apiVersion": "v1", "items": [{"kind": "Widget"}, {"ki', "cut off"),
        ('{"apiVersion": "v1", "ki', "cut off"),
        ('{"kind": "List", "items": [{"kind": "Widget"}, {"ki', "cut off"),
        ('[{"metadata": {"ownerReferences": [{"kind": "Widget"', "cut off"),
        ('{"kind": "Status", "status": "Failure", "details": {"kind": "pods"}}', "error from the API server"),
        ('{"items": [{"kind": "Widget",, "spec": {}}], "kind": "List"}', "not valid JSON"),
        (f"{WIDGET}---\n{NODE}spec: a: b\n", "at line 12"),
    ],
)
def test_what_may_be_needed_is_an_error(plan, text, cause):
    status, _, error = plan(text)
    assert (status, cause in error) == (2, True)


def test_a_pod_that_no_share_depends_on_is_left_out(plan):
    def with_a_repeated_key(owner):
        return plan(
            json.dumps(pods(owner, 1, "odd")).replace('"containers"', '"priority": 1, "priority": 2, "containers"')
        )

    status, out, error = with_a_repeated_key("unweighted")
    assert (status, out, "left out an unreadable object" in error) == (0, plan()[1], True)
    assert "Pod a/odd-0: a key appears twice - at `spec.priority`" in with_a_repeated_key("a")[2]
