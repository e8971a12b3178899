import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from fairshare.cli.inputs.dumps import read_dumps
from fairshare.cluster.records import Namespace, Node, Pod
from fairshare.errors import InputError

NODE = {"apiVersion": "v1", "kind": "Node", "metadata": {"name": "n"}, "status": {"allocatable": {"cpu": 4}}}
NAMESPACE = {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": "a"}}
POD = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "p", "namespace": "a"}, "spec": {"containers": [{}]}}
ALL = [POD, NAMESPACE, NODE]


def listed(items, kind="List"):
    return {"apiVersion": "v1", "items": items, "kind": kind}


def kindless(item):
    return {key: value for key, value in item.items() if key not in ("kind", "apiVersion")}


@pytest.fixture
def read(tmp_path):
    def read(*documents):
        (tmp_path / "dump").write_text(yaml.safe_dump_all(documents))
        return read_dumps([str(tmp_path / "dump")])

    return read


@pytest.mark.parametrize(
    "documents",
    [
        ALL,
        [ALL],
        [listed([listed(ALL)])],
        [listed([kindless(item)], f"{item['kind']}List") for item in ALL],
        [listed([kindless(item) for item in ALL])],
        [*ALL, *ALL, listed(None)],
        [listed([NODE], "LIST"), listed([NAMESPACE], " list"), listed([kindless(POD)], "podlist")],
        [*ALL, {"kind": "Service"}, NODE | {"apiVersion": "longhorn.io/v1beta2", "status": "other"}],
    ],
)
def test_every_layout_gives_the_same_records(read, documents):
    expected = read(listed(ALL))
    assert [type(record) for record in expected.records] == [Node, Namespace, Pod]
    assert read(*documents) == expected


def test_folders(read, tmp_path):
    folder = tmp_path / "bundle"
    (folder / "pods").mkdir(parents=True)
    (folder / "pods" / "a.JSON").write_text(json.dumps(POD))
    (folder / "rest.yml").write_text(yaml.safe_dump_all([NODE, NAMESPACE]))
    (folder / "version.json").write_text('{"major": 1}')
    (folder / "._rest.yml").write_bytes(b"\0\5")
    (folder / "logs.txt").write_text("{")
    reading = read_dumps([str(folder)])
    assert reading.records == read(*ALL).records
    assert reading.warnings == [f"skipped a file that holds nothing that fairshare reads: {folder}/version.json"]

    (folder / "cut.json").write_text('{"items": [')
    with pytest.raises(InputError, match=r"cut\.json: .*cut off"):
        read_dumps([str(folder)])


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"no \.json"):
        read_dumps([str(tmp_path)])


def test_the_later_of_two_versions_counts(read):
    reading = read(POD, POD | {"status": {"phase": "Succeeded"}})
    assert reading.records == []
    assert reading.warnings == ["Pod a/p appears twice with different contents; the later one counts"]


def test_copies_of_a_manifest_stay_apart(read):
    metadata = [{"name": 1, "uid": "u"}, {"name": 2, "uid": "u"}, {"generateName": "g-"}, {"generateName": "g-"}]
    assert len({pod.uid for pod in read(*(POD | {"metadata": each} for each in metadata)).records}) == 4


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ("NAME STATUS AGE", "holds no Kubernetes objects"),
        ({"pools": []}, "holds no Kubernetes objects"),
        ({"kind": "Config"}, "only Config"),
        ({"kind": "Status", "status": "Failure", "message": "forbidden"}, "error from the API server.*forbidden"),
        ({"apiVersion": "v1", "items": ALL}, "cut off"),
        (POD | {"spec": None}, "cut off"),
        (listed([NODE, {"apiVersion": "v1"}]), "object 2 has no kind"),
        (NODE | {"metadata": None}, "no metadata.name"),
        (NODE | {"status": {"allocatable": {"memory": "4GB"}}}, "Node n: memory: '4GB' is not a quantity"),
        (NODE | {"metadata": {"name": "n", "labels": {"gpu": True}}}, "Node n: .*metadata.labels.*in quotes"),
    ],
)
def test_refusals(read, document, cause):
    with pytest.raises(InputError, match=cause):
        read(document)


def test_deep_lists_are_refused(tmp_path):
    # Aliases nest these without nesting the text.
    tower = "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(1200))
    (tmp_path / "dump").write_text(f"a0: &a0 []\n{tower}items: *a1200")
    with pytest.raises(InputError, match="nested too deeply"):
        read_dumps([str(tmp_path / "dump")])


KEYS = st.sampled_from(["kind", "apiVersion", "items", "metadata", "name", "spec", "status", "containers", "capacity"])
JUNK = st.recursive(
    st.sampled_from([None, True, 7, "Pod", "NodeList", "v1"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.sampled_from([*ALL, listed(ALL), {}]), st.dictionaries(KEYS, JUNK, max_size=2))
def test_damaged_objects_are_read_or_refused(tmp_path_factory, item, damage):
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_text(json.dumps(item | damage))
    try:
        assert all(type(record.name) is str for record in read_dumps([str(path)]).records)
    except InputError as error:
        assert str(error).startswith((str(path), "the input has no"))
