import json

import pytest

from fairshare.cli.main import main
from fairshare.cli.warning_order import folded
from fairshare.cluster.pods.merging import MOST_EXACT
from tests.dumps import namespace, node, pods


@pytest.fixture
def run(tmp_path, capsys):
    """Runs a command on a folder of the items and 18 other files. Returns the warnings in JSON, and as printed."""

    def run(items, *command):
        for number in range(18):
            (tmp_path / f"errors-{number:02}.json").write_text('["forbidden"]')
        (tmp_path / "objects.json").write_text(json.dumps(items))
        assert main([*command, "-f", str(tmp_path), "-o", "json"]) == 0
        listed = json.loads(capsys.readouterr().out)["warnings"]
        assert main([*command, "-f", str(tmp_path)]) == 0
        return listed, [line.removeprefix("warning: ") for line in capsys.readouterr().err.splitlines()]

    return run


def assert_says(warnings, phrases):
    assert len(warnings) == len(phrases), warnings
    assert [(phrase, warning) for phrase, warning in zip(phrases, warnings, strict=True) if phrase not in warning] == []


def test_skipped_files_take_one_line_and_come_last(run, tmp_path):
    listed, printed = run([namespace("a") | {"metadata": {"name": "a"}}], "plan", "--weight=a=1", "--weight=typo=1")
    assert listed == printed
    assert_says(listed, ["there are no nodes", "--weight names", "skipped 18 files"])
    assert listed[-1].endswith(f"{tmp_path}/errors-02.json and 15 more")


def test_a_missing_weight_comes_before_gaps_in_the_input(run):
    listed, _ = run([node("n"), *pods("a", 1, nodeName="gone")], "plan")
    assert_says(listed, ["no namespace has a weight", "nodes that are not listed", "skipped"])


def with_alpha(item, alpha):
    return item | {"metadata": item["metadata"] | {"annotations": {"fairshare.sched/alpha": alpha}}}


EVERYTHING = [
    *pods("unweighted", 1, "unreadable", cpu="lots"),
    *(pods("many", 1, f"p{n}", cpu=f"{100 + n}m")[0] for n in range(MOST_EXACT + 9)),
    *(with_alpha(node(f"n{n}"), "big") for n in range(6)),
    node("tainted", taint="new"),
    *pods("a", 1, "misplaced", nodeName="tainted"),
    *pods("a", 1, "huge", cpu=999),
    namespace("many"),
    namespace("a", 1),
    namespace("a", "heavy"),
]
FIRST = ["appears twice", "is not a weight", "can run nowhere", "runs outside any share"]
LAST = ["unreadable object", "skipped 18 files"]


@pytest.mark.parametrize("command", ["plan", "status"])
def test_every_topic_has_its_place_and_only_the_terminal_folds(run, command):
    listed, printed = run(EVERYTHING, command)
    assert_says(listed, [*FIRST, *["is not an alpha"] * 6, "pod shapes", *LAST])
    assert_says(printed, [*FIRST, *["is not an alpha"] * 3, "and 3 more like these", "pod shapes", *LAST])


def test_explain_has_the_same_order(run):
    listed, printed = run(EVERYTHING, "explain", "huge-0")
    assert listed == printed
    assert_says(listed, ["appears twice", *LAST])


def test_warnings_of_no_known_topic_keep_their_order_and_are_bounded():
    lines = list(folded(f"other {n}" for n in range(30)))
    assert lines == [*(f"other {n}" for n in range(20)), "and 10 more like these, which -o yaml lists"]
