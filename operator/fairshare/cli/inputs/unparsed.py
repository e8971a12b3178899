"""Guesses from its text which kinds of object an unparsable document holds."""

import re
from pathlib import Path

from fairshare.cli.inputs.reading import KINDS

_KIND = r"""["']?kind["']?\s*:\s*["']?(\w+)"""
_OWN_KIND = re.compile(rf"^{_KIND}", re.MULTILINE)
_ANY_KIND = re.compile(rf"\b{_KIND}")
_ITEMS = re.compile(r"""^\{?\s{0,8}["']?items["']?\s*:|"items":\s*\[""", re.MULTILINE)
_ENVELOPE = re.compile(r"\b(apiVersion|items|metadata)\b")
_NAMES = {name for source in KINDS.values() for name in (source.plural, source.kind.lower())} | {"ns"}


def kinds_in(text: str) -> list[str] | None:
    """Every kind that the text may hold. None if that cannot be told, and empty if it holds no Kubernetes objects."""
    if (own := _OWN_KIND.findall(text)) and "List" not in own:
        return own
    kinds = _ANY_KIND.findall(text)
    if kinds and "metadata" in _ANY_KIND.split(text, maxsplit=1)[0]:
        return None  # this `kind` comes after `metadata`, so it may belong to an ownerReference
    is_of_one_kind = bool(kinds) and kinds[0].endswith("List") and kinds[0] != "List"
    if _ITEMS.search(text) and not is_of_one_kind and not (kinds[1:] and kinds[-1] == "List"):
        return None  # kubectl writes a List's kind last, so this one may be cut off, and anything may have followed
    return [kind for kind in kinds if kind != "List"] or (None if _ENVELOPE.search(text) else [])


def is_named_after_a_kind(path: str) -> bool:
    """Whether the path names a kind, as `pods.json` and `pods/default.json` do. Such a file is needed even if empty."""
    return not _NAMES.isdisjoint([Path(path).parent.name.lower(), *re.split(r"[\W_]+", Path(path).stem.lower())])
