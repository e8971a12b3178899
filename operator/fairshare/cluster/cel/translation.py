"""Rewrites a Kubernetes CEL selector so that our CEL library gives the same result as Kubernetes would."""

import re
from functools import lru_cache
from itertools import pairwise

from msgspec import Struct

_TOKEN = re.compile(
    r"""//[^\n]*
    | [bB]?[rR](?:'''.*?'''|\"\"\".*?\"\"\"|'[^'\n]*'|"[^"\n]*")
    | [bB]?(?:'''(?:\\.|[^\\])*?'''|\"\"\"(?:\\.|[^\\])*?\"\"\"|'(?:\\.|[^\\'\n])*'|"(?:\\.|[^\\"\n])*")
    | \s+ | \w+ | .""",
    re.VERBOSE | re.DOTALL,
)
# These are matched against the tokens, with a space after each.
_LOOK_UP = re.compile(r"device \. (attributes|capacity) (\[|\. (\? )?\w+ (?!\())")
_COMPUTED_KEY = re.compile(r"""(?<!\bin )(?<=[\w)\]] )\[ (?!(\? )?(\d+|'[^'\\]*'|"[^"\\]*"|device \. driver) \])""")
_KEYS_AND_VALUES = re.compile(r"\. (all|exists|existsOne|exists_one|transform\w+) \( \w+ , \w+ , ")

# Functions that `lists.py` replaces. The library has the first two only for strings, and its `substring` refuses a
# range that ends where the string does.
_RENAMED = {"indexOf": "firstPosition", "lastIndexOf": "lastPosition", "substring": "between"}
_OPTIONAL = ("validate", "named")  # these return a list, as a Python function cannot return an optional value


class Translation(Struct, frozen=True):
    text: str
    domains: frozenset[str]  # the keys it may look up in `device.attributesOrEmpty` and `device.capacityOrEmpty`
    reads_any_value: bool  # it may read the value of an attribute that it does not name


@lru_cache(maxsize=4096)
def translated(expression: str) -> Translation:
    written = _TOKEN.findall(expression)
    places = [place for place, token in enumerate(written) if not (token.isspace() or token.startswith("//"))]
    tokens = [written[place] for place in places]
    to_integer = not {"isInteger", "asInteger"}.isdisjoint(tokens)
    callers = []  # the token before each open parenthesis
    for index, (place, token) in enumerate(zip(places, tokens, strict=True)):
        is_called = tokens[index + 1 : index + 2] == ["("]
        if token == "(":
            callers.append(tokens[index - 1])
        elif token == ")" and callers and callers.pop() in _OPTIONAL:
            written[place] = ").first()"
        elif is_called and token in _RENAMED:
            written[place] = _RENAMED[token]
        elif is_called and token == "quantity" and to_integer:
            written[place] = "plainQuantity"
        elif token == "device" and _LOOK_UP.match(" ".join(tokens[index : index + 7]) + " "):
            # Kubernetes gives an empty map for a domain that the device lacks, though `in` does not find it.
            written[places[index + 2]] += "OrEmpty"
    spaced = " ".join(tokens) + " "
    keys = (token for before, token in pairwise(tokens) if before in ("[", "?", "."))
    domains = frozenset(key.lstrip("rR").strip("'\"") if key[-1] in "'\"" else key for key in keys)
    return Translation("".join(written), domains, bool(_COMPUTED_KEY.search(spaced) or _KEYS_AND_VALUES.search(spaced)))
