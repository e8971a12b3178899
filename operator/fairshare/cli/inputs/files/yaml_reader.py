"""YAML to the values that JSON has, within limits.

Values are built from the parser's events. PyYAML's own loader cannot bound nesting or aliases, lets a repeated
key replace the first without a word, and turns dates, `no` and `12:30` into something other than text.
"""

import math
import re
from collections.abc import Iterator
from typing import Any

import yaml

from fairshare.cli.inputs.files.flaws import Flaw
from fairshare.errors import InputError

MAX_DEPTH = 100
MAX_ALIASED_VALUES = 1_000_000

_TOO_DEEP = f"it is nested deeper than the limit of {MAX_DEPTH} levels"
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_PADDED = re.compile(r"0[0-9]+")  # kept as text: the name 007 is not 7, and amounts can be read from text anyway
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_WORDS = {
    spelling: value
    for word, value in {"true": True, "false": False, "null": None, "~": None, "": None}.items()
    for spelling in (word, word.title(), word.upper())
} | {
    spelling: value
    for word, value in {".inf": math.inf, "+.inf": math.inf, "-.inf": -math.inf, ".nan": math.nan}.items()
    for spelling in (word, word.title(), word.upper())
}


def read_yaml(text: str, first_line: int = 1) -> list[Any]:
    """Parses the documents. A bad value in otherwise valid YAML is returned as a Flaw, and raises no error."""
    try:
        return _Builder(yaml.parse(text.replace("\n\ufeff", "\n"), Loader=_LOADER), first_line).documents()
    except yaml.MarkedYAMLError as error:
        line = f" at line {error.problem_mark.line + first_line}" if error.problem_mark else ""
        if "nesting depth" in (error.problem or ""):  # libyaml looks ahead, and may meet its own limit before ours
            raise InputError(_TOO_DEEP) from error
        mend = _mend(text, error.problem_mark.line) if error.problem_mark else ""
        raise InputError(f"not valid YAML{line}: {error.problem}{mend}") from error
    except yaml.YAMLError as error:
        raise InputError("it holds binary data, not JSON or YAML") from error


def _mend(text: str, line: int) -> str:
    """A hint at the fix, for damage typical of editors and web pages, which the parser's message rarely names."""
    nearby = text.split("\n", line + 1)[max(line - 1, 0) : line + 1]  # the parser may report the line after the fault
    if any(each.startswith("```") for each in nearby):
        return "; remove the ``` lines"
    if any(each.lstrip(" ").startswith("\t") for each in nearby):
        return "; indent with spaces, not tabs"
    if any("\N{NO-BREAK SPACE}" in each for each in nearby):
        return "; replace the no-break spaces with plain ones"
    if text.lstrip().startswith(("//", "/*")):
        return "; remove the comment at the top"
    return "; if the file was cut off, save it again" if line >= text.count("\n") else ""


class _Builder:
    def __init__(self, events: Iterator[Any], first_line: int) -> None:
        self._events = events
        self._first_line = first_line
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # the value, how many values it holds, and its height
        self._values = 0
        self._aliased = 0
        self._deepest = 0

    def documents(self) -> list[Any]:
        return [self._value(next(self._events), 0) for event in self._events if type(event) is yaml.DocumentStartEvent]

    def _value(self, event: Any, depth: int) -> Any:
        kind = type(event)
        if kind is yaml.AliasEvent:
            return self._alias(event, depth)
        values_before, deepest_before = self._values, self._deepest
        self._values += 1
        self._deepest = depth
        if kind is yaml.ScalarEvent:
            value = _scalar(event)
        else:
            self._reach(depth + 1, event)
            value = self._mapping(depth + 1) if kind is yaml.MappingStartEvent else self._sequence(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - values_before, self._deepest - depth
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _sequence(self, depth: int) -> list[Any]:
        items = []
        while type(event := next(self._events)) is not yaml.SequenceEndEvent:
            items.append(self._value(event, depth))
        return items

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while type(event := next(self._events)) is not yaml.MappingEndEvent:
            if type(event) is not yaml.ScalarEvent:
                self._value(event, depth)
                self._value(next(self._events), depth)
                own["?"] = Flaw(self._at(event, "a key must be plain text; if this is a template, render it first"))
                continue
            key, value = event.value, self._value(next(self._events), depth)
            if key == "<<" and not event.style:
                for source in value if isinstance(value, list) else [value]:
                    if isinstance(source, dict):
                        merged = source | merged
                    else:
                        own[key] = source if type(source) is Flaw else Flaw(self._at(event, "<< merges only mappings"))
            elif key in own:
                problem = f"the key {key[:80]!r} appears twice; remove one, or put --- between documents"
                own[key] = Flaw.repeated(self._at(event, problem), own[key], value)
            else:
                own[key] = value
        return merged | own if merged else own

    def _alias(self, event: Any, depth: int) -> Any:
        if event.anchor not in self._anchors:
            return Flaw(self._at(event, f"the alias *{event.anchor} refers to nothing complete before it"))
        value, size, height = self._anchors[event.anchor]
        self._values += size
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise InputError(self._at(event, f"aliases expand beyond the limit of {MAX_ALIASED_VALUES:,} values"))
        self._reach(depth + height, event)
        return value

    def _reach(self, depth: int, event: Any) -> None:
        if depth > MAX_DEPTH:
            raise InputError(self._at(event, _TOO_DEEP))
        self._deepest = max(self._deepest, depth)

    def _at(self, event: Any, problem: str) -> str:
        return f"line {event.start_mark.line + self._first_line}: {problem}"


def _scalar(event: Any) -> Any:
    text = event.value
    if event.style or event.tag == "tag:yaml.org,2002:str":
        return text
    if text in _WORDS:
        return _WORDS[text]
    if _PADDED.fullmatch(text):
        return text
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text) and math.isfinite(number := float(text)):
        return number
    return text
