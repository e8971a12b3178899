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
IN_A_VALUE = [
    ("spec:\n  a: 1\n  a: 2\n", "the key 'a' appears twice"),
    ("spec: {}\nspec: {}\nspec: {}\n", "the key 'spec' appears twice"),
    ("metadata: {}\n", "the key 'metadata' appears twice"),
    ("apiVersion: v1\n", "the key 'apiVersion' appears twice"),
    ("kind: Gadget\n", "the key 'kind' appears twice"),
    ("spec:\n  a: {{ .Values.a }}\n", "render it first"),
    ("spec: *absent\n", "refers to nothing"),
    ("spec:\n  <<: 1\n", "merges only mappings"),
]
IN_THE_TEXT = [
    ("spec:\n\ta: 1\n", "not tabs"),
    ('spec: "open\n', "not valid YAML"),
    ("spec: a: b\n", "not valid YAML"),
    ("spec: " + "[" * 200 + "]" * 200 + "\n", "nested deeper"),
    ("spec: \x01\n", "binary"),
    ("spec: caf\udce9 noir\n", "not UTF-8"),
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


@pytest.mark.parametrize(("fault", "cause"), IN_A_VALUE + IN_THE_TEXT, ids=range(14))
def test_a_fault_counts_only_in_an_object_that_is_needed(plan, fault, cause):
    cluster, expected = yaml.safe_dump_all(CLUSTER), plan()
    assert plan(WIDGET + fault) == plan(f"{WIDGET}{fault}---\n{cluster}", alone=True) == expected
    assert expected[0] == 0
    for text in NODE + fault, f"{WIDGET}---\n{NODE}{fault}", listed(WIDGET, NODE + fault):
        status, out, error = plan(text)
        assert (status, out, "odd.yaml: " in error, cause in error) == (2, "", True, True)


@pytest.mark.parametrize("fault", [fault for fault, _ in IN_A_VALUE])
def test_the_rest_of_a_list_is_read(plan, fault):
    assert plan(listed(WIDGET + fault, *map(yaml.safe_dump, CLUSTER)), alone=True) == plan()


@pytest.mark.parametrize(
    "text",
    [
        '{"kind": "Widget", "spec": {"a": 1, "a": 2}}',
        '[{"kind": "Widget", "kind": "Widget"}]',
        '{"kind": "Widget", "spec": {"a": 1,, "b": 2}}',
        '{"kind": "WidgetList", "items": [{"metadata": {"na',
        '{"items": [{"kind": "Widget",, "spec": {}}], "kind": "List"}',
        '{"kind": "WidgetList", "items": [1, {}], "items": []}',
        '{"kind": "Status", "status": "Failure", "details": {"kind": "widgets"}}',
    ],
)
def test_json_that_is_not_needed(plan, text):
    assert plan(text, "odd.json") == plan()


@pytest.mark.parametrize("text", ["", "error: forbidden: no\n", '{"major": 1, "major": 2}', '{"major": '])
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
        (f"{WIDGET}---\n{NODE}spec: a: b\n", "at line 12"),
    ],
)
def test_what_may_be_needed_is_an_error(plan, text, cause):
    status, _, error = plan(text)
    assert (status, cause in error) == (2, True)


def test_a_pod_that_no_share_depends_on_is_left_out(plan):
    def with_a_repeated_key(owner):
        return plan(json.dumps(pods(owner, 1, "odd")).replace('"containers"', '"a": 1, "a": 2, "containers"'))

    status, out, error = with_a_repeated_key("unweighted")
    assert (status, out, "left out an unreadable object" in error) == (0, plan()[1], True)
    assert "Pod a/odd-0: the key 'a' appears twice" in with_a_repeated_key("a")[2]
