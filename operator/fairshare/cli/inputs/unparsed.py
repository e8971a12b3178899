"""Tells whether a folder's file that cannot be parsed may hold objects that fairshare reads. In doubt, it may."""

import re
from pathlib import Path

from fairshare.cli.inputs.kinds import may_be_read
from fairshare.cli.inputs.reading import KINDS

_KIND = r"""["']?kind["']?\s*:\s*["']?(\w+)"""
_OWN_KIND = re.compile(rf"^{_KIND}", re.MULTILINE)
_ANY_KIND = re.compile(rf"\b{_KIND}")
_BODY = re.compile(r"\b(?:items|metadata)\b")
_NAMES = {name for source in KINDS.values() for name in (source.plural, source.kind.lower())} | {"ns"}


def may_be_needed(path: str, text: str) -> bool:
    # A kind that comes only after `items` or `metadata` may be that of one item in a list, or of an object's owner.
    head, *body = _BODY.split(text, maxsplit=1)
    if _ANY_KIND.search(head):
        return any(map(may_be_read, _OWN_KIND.findall(text) or _ANY_KIND.findall(text)))
    return bool(body) or "apiVersion" in head or _is_named_after_a_kind(Path(path))


def _is_named_after_a_kind(path: Path) -> bool:
    """As `pods.json` and `pods/default.json` are. Such a file is needed even if it is empty."""
    return not _NAMES.isdisjoint([path.parent.name.lower(), *re.split(r"[\W_]+", path.stem.lower())])
