"""Files that someone typed or pasted, and clusters that changed under their pods."""

import json

import pytest

from fairshare.cli.inputs.dumps import read_dumps
from fairshare.cluster.parsing.pod_groups import PodGroup
from fairshare.errors import InputError
from tests.dumps import namespace, node, pods, runner


@pytest.mark.parametrize("kind", ["pod", "POD", " Pod ", "Pod.", "\uff30\uff4f\uff44"])
def test_a_misspelled_kind_still_counts(tmp_path, capsys, kind):
    plan, (pod,) = runner(tmp_path, capsys, "plan"), pods("a", 1)
    assert plan([node("n"), namespace("a"), pod | {"kind": kind}]) == plan([node("n"), namespace("a"), pod])


@pytest.mark.parametrize("name", ["no", "007", "12", "0x10", "2024-01-01"])
def test_a_name_without_quotes_stays_as_it_is_written(tmp_path, name):
    (tmp_path / "file").write_text(f"kind: Namespace\nmetadata: {{name: {name}}}\n")
    assert [record.name for record in read_dumps([str(tmp_path / "file")]).records] == [name]


def test_running_without_a_share_is_explained(tmp_path, capsys):
    output = runner(tmp_path, capsys, "plan")([node("n", taint="new"), namespace("a"), *pods("a", 2, nodeName="n")])
    assert "(like 1 more) runs outside any share" in output.err
    assert "the taint new:NoSchedule" in output.err


def test_a_pod_group_must_say_whose_it_is(tmp_path):
    group, file = {"kind": "PodGroup", "metadata": {"name": "job"}, "spec": {"minMember": 2}}, tmp_path / "dump.json"
    file.write_text(json.dumps([node("n"), group]))
    with pytest.raises(InputError, match=r"object 2 is a PodGroup.*add `apiVersion`"):
        read_dumps([str(file)])
    for version, read in (("scheduling.volcano.sh/v1beta1", 1), ("example.com/v1", 0)):
        file.write_text(json.dumps([node("n"), group | {"apiVersion": version}]))
        assert sum(isinstance(each, PodGroup) for each in read_dumps([str(file)]).records) == read
