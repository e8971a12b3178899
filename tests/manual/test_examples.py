"""What can be checked without a cluster. tests/e2e/test_docs.py runs the examples."""

import ast
import re

import pytest

from tests.localcluster.cluster import ROOT
from tests.manual.pages import GUIDES, blocks, session, shows

EXAMPLES = {f"examples/{path.name}": path.read_text() for path in (ROOT / "examples").iterdir()}


def files_used(page):
    return {name for block in blocks(page, "console") for name in re.findall(r"examples/\S+", block)}


def test_a_guide_runs_every_example():
    # tests/e2e/test_users.py runs the admission policy, which would otherwise stay for later guides.
    assert {"examples/setup.yaml", "examples/user-label.yaml"}.union(*map(files_used, GUIDES)) == EXAMPLES.keys()


@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.name)
def test_a_guide_shows_an_outcome_and_quotes_the_files_that_it_runs(page):
    for block in blocks(page, "console"):
        assert session(block)[-1][1].strip(". \n")
    for quoted in blocks(page, "yaml"):
        assert any(quoted in EXAMPLES[name] for name in files_used(page))


def test_the_quoted_events_are_the_operators():
    files = (ROOT / "operator").rglob("*.py")
    nodes = (node for path in files for node in ast.walk(ast.parse(path.read_text())))
    spelled = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    section = (ROOT / "docs/waiting.md").read_text().split("## Read the pod's events")[1].split("##")[0]
    quoted = re.findall(r"^\| `(.*?)(?: X)?` \|", section, re.MULTILINE)
    assert quoted
    assert [message for message in quoted if message not in spelled] == []


def test_a_session_is_split_into_commands_and_output():
    assert session("$ one\n$ two \\\n  more\nA B\nC\n") == [("one", ""), ("two \\\n  more", "A B\nC\n")]


@pytest.mark.parametrize(
    ("printed", "shown", "same"),
    [
        ("a   4\nb   4\n", "a 4\nb 4", True),
        ("a 4\nb 4\nc 1\n", "a 4\nb 4", False),
        ("16\n", "6", False),
        ("Pod x waits: no room. More.", "... waits: no room. ...", True),
        ("a 4 full\nb 2\n", "a 4 ...\nb 2", True),
        ("a 40 full\n", "a 4 ...", False),
        ("a 14\n", "... 4", False),
        ("", "... waits ...", False),
    ],
)
def test_what_counts_as_shown(printed, shown, same):
    assert shows(printed, shown) == same
