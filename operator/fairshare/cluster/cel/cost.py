"""Bounds the cost of a CEL expression from its text alone, because an evaluation cannot be interrupted.

Words are counted inside strings and comments too, so no way of quoting hides one.
"""

import math
import re
from collections import Counter
from functools import lru_cache

MOST_COST = 1_000_000  # the budget for all of a pod's selectors, on every kind of device
MOST_CHARACTERS = 10 * 1024  # the API server's own limit

_CALL = 1000  # the fixed cost of passing a device to the CEL library
_CHARACTER = 4  # the cost of compiling one character, or of passing it to a Python function
_ENTRIES = 32  # the most attributes that a device can have
_VALUE = 64  # the most characters that an attribute can have
_LOOPS = ("all", "exists", "exists_one", "existsOne", "filter", "map", "transformList", "sortBy", "distinct")
# Each of these names a value and can use it many times in its result, so sizes can multiply.
_NAMINGS = ("bind", "optMap", "optFlatMap", "map", "transformList")
_PRODUCTS = ("replace", "join")
# The cost of these calls depends on their arguments. Unless `_RANGE` or `_PATTERN` finds a literal argument for each
# call, the cost is taken to be infinite.
_RISKY_CALL = re.compile(r"\b(matches|find|findAll|range|format|transformMap|transformMapEntry)\s*[(/]")
_RANGE = re.compile(r"\brange\(\s*(\d{1,4})\s*\)")
_WORD = re.compile(r"\w+")
_PATTERN = re.compile(r"""\b(?:matches|find|findAll)\(\s*[rR]?('[^'\n]*'|"[^"\n]*")\s*[,)]""")
_WIDE_CLASS = re.compile(r"\\[^\\dDsSwWb.()\[\]|+*?^$/-]|[^ -~]")  # Unicode classes are very slow to compile


@lru_cache(maxsize=4096)
def words_in(expression: str) -> Counter[str]:
    return Counter(_WORD.findall(expression))


@lru_cache(maxsize=4096)
def cost_of(expression: str) -> float:
    """An upper bound on the cost of one evaluation; `inf` if the text gives none."""
    if len(expression) > MOST_CHARACTERS:
        return math.inf
    words, patterns = words_in(expression), _PATTERN.findall(expression)
    loops, namings, products = (sum(words[word] for word in each) for each in (_LOOPS, _NAMINGS, _PRODUCTS))
    ranges = list(map(int, _RANGE.findall(expression)))
    if loops + namings + products > 8 or len(patterns) + len(ranges) < len(_RISKY_CALL.findall(expression)):
        return math.inf
    commas, pluses = expression.count(","), expression.count("+")
    growth = (max(commas - 2 * words["bind"], 0) + pluses + 1) ** namings * max(len(expression), _VALUE) ** products
    pieces = max(len(expression), _VALUE) * bool(words["split"] or words["findAll"])
    items = max(_ENTRIES, commas + 1, pieces, *ranges) * (pluses + 1)
    body = _CHARACTER * len(expression) + sum(ranges) + sum(map(_cost_of_pattern, patterns))
    return _CALL + float(body * growth * items ** (loops + 2 * bool(words["sets"])) / (_CHARACTER if loops else 1))


def _cost_of_pattern(pattern: str) -> float:
    if _WIDE_CLASS.search(pattern):
        return math.inf
    repeats = (int(digits[:5]) for counts in re.findall(r"\{[\d,]+", pattern) for digits in _WORD.findall(counts))
    return _CALL + 40 * len(pattern) * min(math.prod(max(each, 1) for each in repeats), 1000)
