"""The manual's pages, and the blocks of code in them."""

import re

from tests.localcluster.cluster import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)


def session(block):
    """Each command of a `console` block, and the output shown after it."""
    return re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE)


def shows(printed, shown):
    """Whether a page shows what was printed. Spacing is free, and `...` stands for any words."""
    words = (r"(?:\S+ )*" if word == "..." else re.escape(f"{word} ") for word in shown.split())
    return bool(re.fullmatch("".join(words), "".join(f"{word} " for word in printed.split())))


GUIDES = [page for page in PAGES if any("examples/" in block for block in blocks(page, "console"))]
