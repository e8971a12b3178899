"""Files that someone typed or pasted, and clusters that changed under their pods."""

import json

import pytest

from fairshare.cli.inputs.dumps import read_dumps
from fairshare.cli.inputs.files.documents import read_documents
from fairshare.cluster.parsing.pod_groups import PodGroup
from fairshare.errors import InputError
from tests.dumps import namespace, node, pods, runner


@pytest.mark.parametrize("kind", ["pod", "POD", " Pod ", "Pod.", "\uff30\uff4f\uff44"])
def test_a_misspelled_kind_still_counts(tmp_path, capsys, kind):
    plan, (pod,) = runner(tmp_path, capsys, "plan"), pods("a", 1)
    assert plan([node("n"), namespace("a"), pod | {"kind": kind}]) == plan([node("n"), namespace("a"), pod])


@pytest.mark.parametrize(
    ("text", "mend"),
    [
        ("```yaml\na: 1\n```\n", "remove the ```"),
        ("a:\n\tb: 1\n", "not tabs"),
        ("a:\u00a01\nb: 2\n", "no-break spaces"),
        ('// saved by hand\n{\n  "a": 1\n}\n', "remove the comment"),
    ],
)
def test_a_pasted_file_gets_the_mend(tmp_path, text, mend):
    (tmp_path / "file").write_text(text)
    with pytest.raises(InputError, match=mend):
        read_documents(str(tmp_path / "file"))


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
