"""What a document is about, as far as its text shows although it cannot be parsed."""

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
    """Every kind that it may hold. None if there is no telling, and empty if it is not about Kubernetes."""
    if (own := _OWN_KIND.findall(text)) and "List" not in own:
        return own
    kinds = _ANY_KIND.findall(text)
    if kinds and "metadata" in _ANY_KIND.split(text, maxsplit=1)[0]:
        return None  # the object has no kind of its own, and this one may be its owner's
    is_of_one_kind = bool(kinds) and kinds[0].endswith("List") and kinds[0] != "List"
    if _ITEMS.search(text) and not is_of_one_kind and not (kinds[1:] and kinds[-1] == "List"):
        return None  # kubectl writes a List's kind last, so this one may be cut off, and anything may have followed
    return [kind for kind in kinds if kind != "List"] or (None if _ENVELOPE.search(text) else [])


def is_named_after_a_kind(path: str) -> bool:
    """As `pods.json` and `pods/default.json` are, which matter even when nothing is left in them."""
    return not _NAMES.isdisjoint([Path(path).parent.name.lower(), *re.split(r"[\W_]+", Path(path).stem.lower())])
