import re

import pytest

from fairshare import names
from tests.localcluster.cluster import ROOT
from tests.manual.generate import SECTION, SECTIONS, described_values, filled
from tests.manual.pages import PAGES

REFERENCE = (ROOT / "docs/reference.md").read_text()


@pytest.mark.parametrize("page", [page for page in PAGES if SECTION.search(page.read_text())], ids=lambda p: p.name)
def test_the_generated_tables_are_current(page):
    assert page.read_text() == filled(page.read_text()), "run `make docs`"


def test_every_table_stands_once():
    assert sorted(name for page in PAGES for _, name, _ in SECTION.findall(page.read_text())) == sorted(SECTIONS)


def test_a_stale_table_is_replaced_and_the_rest_is_kept():
    text = filled("Before\n<!-- generated:commands -->\n| `gone` |\n<!-- end -->\nAfter\n")
    assert re.fullmatch(r"Before\n<!--.*\| `plan` \|.*-->\nAfter\n", text, re.DOTALL)
    assert "`gone`" not in text


def test_a_comment_describes_the_values_below_it():
    text = "a:\n  # Both.\n  # More.\n  b: 1\n  c: 2\n# Whole.\nd:\n  e: 3\n"
    assert described_values(text) == [([("a", "b"), ("a", "c")], "Both."), ([("d",)], "Whole.")]


@pytest.mark.parametrize("text", ["a: 1\n", "# A.\na: 1\n\nb: 2\n", "# A.\na: 1\nb:\n  c: 2\n"])
def test_a_value_without_a_comment_is_refused(text):
    with pytest.raises(ValueError, match="no comment for"):
        described_values(text)


def test_the_reference_names_every_annotation():
    ours = {value for value in vars(names).values() if isinstance(value, str) and value.startswith(f"{names.GROUP}/")}
    assert names.WEIGHT_ANNOTATION in ours
    assert {name for name in ours if f"`{name}`" not in REFERENCE} == set()
