"""Builds the values that JSON has from the events of libyaml's parser.

No library's loader is used, for two gains. A 10 MB dump of 2,000 pods takes 1 s and 85 MiB, where the C loaders of
PyYAML and ruamel.yaml take 10 s and 390 MiB. And names stay text: yaml-rs, ryaml and py-yaml12 are up to three times as
fast as this, but turn `007` into 7, and either turn `no` into false or ignore `<<`.
"""

import math
import re
from collections.abc import Iterator
from typing import Any

import yaml

from fairshare.cli.inputs.files.repeated_keys import mapping_of
from fairshare.errors import InputError

MAX_ALIASED_VALUES = 1_000_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_PADDED = re.compile(r"0[0-9]+")  # kept as text: the name 007 is not 7, and amounts can be read from text anyway
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_WORDS = {
    spelling: value
    for word, value in {"true": True, "false": False, "null": None, "~": None, "": None, ".inf": math.inf}.items()
    for spelling in (word, word.title(), word.upper())
}


def read_yaml(text: str) -> list[Any]:
    try:
        return _Builder(yaml.parse(text, Loader=_LOADER)).documents()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        # The parser may notice a fault one line late. Quoting shows what an editor hides, such as a tab.
        near = "\n".join(each[:50] for each in text.splitlines()[max(line - 1, 0) : line + 1])
        raise InputError(f"not valid YAML at line {line + 1}: {error.problem}, near {near!r}") from error
    except yaml.YAMLError as error:
        raise InputError("it holds binary data, not JSON or YAML") from error


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[Any, int]] = {}  # the value, and how many values it holds
        self._values = 0
        self._aliased = 0

    def documents(self) -> list[Any]:
        return [self._value(next(self._events)) for event in self._events if type(event) is yaml.DocumentStartEvent]

    def _value(self, event: Any) -> Any:
        kind = type(event)
        if kind is yaml.AliasEvent:
            return self._alias(event)
        values_before = self._values
        self._values += 1
        if kind is yaml.ScalarEvent:
            value = _scalar(event)
        else:
            value = self._mapping() if kind is yaml.MappingStartEvent else self._sequence()
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - values_before
        return value

    def _sequence(self) -> list[Any]:
        items = []
        while type(event := next(self._events)) is not yaml.SequenceEndEvent:
            items.append(self._value(event))
        return items

    def _mapping(self) -> dict[str, Any]:
        pairs = []
        merged: dict[str, Any] = {}
        while type(key := next(self._events)) is not yaml.MappingEndEvent:
            if type(key) is not yaml.ScalarEvent:
                raise _error(key, "a key must be plain text; if this is a template, render it first")
            value = self._value(next(self._events))
            if key.value != "<<" or key.style:
                pairs.append((key.value, value))
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise _error(key, "<< merges only mappings")
                merged = source | merged
        return merged | mapping_of(pairs)

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise _error(event, f"the alias *{event.anchor} refers to nothing complete before it")
        value, size = self._anchors[event.anchor]
        self._values += size
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise _error(event, f"aliases expand beyond the limit of {MAX_ALIASED_VALUES:,} values")
        return value


def _error(event: Any, problem: str) -> InputError:
    return InputError(f"line {event.start_mark.line + 1}: {problem}")


def _scalar(event: Any) -> Any:
    text = event.value
    if event.style or event.tag == "tag:yaml.org,2002:str" or _PADDED.fullmatch(text):
        return text
    if text in _WORDS:
        return _WORDS[text]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text) and math.isfinite(number := float(text)):
        return number
    return text
