"""Reads a JSON or YAML file into plain data, in whichever encoding it was saved."""

import json
import re
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from fairshare.cli.inputs.files.flaws import Flaw, FlawedFile, Unparsed, first_flaw
from fairshare.cli.inputs.files.yaml_reader import MAX_DEPTH, read_yaml
from fairshare.errors import InputError
from fairshare.files import cause_of, encoding_of

MAX_BYTES = 512 * 2**20
MAX_YAML_BYTES = 64 * 2**20  # YAML reads some thirty times slower than JSON

_MAX_FLOW_YAML_BYTES = 2**20
_SPACE = re.compile(r"[\s\ufeff]*")  # files joined by `cat` keep their byte order marks
_DOCUMENT_START = re.compile(r"^(?=---\s)", re.MULTILINE)


def read_documents(path: str) -> list[Any]:
    """Every non-empty document of a file, or of standard input for `-`. There is at least one.

    If the text is at fault, the error is a FlawedFile, which has the documents as far as they can be read.
    """
    try:
        data = _read(path)
    except InputError as error:
        raise InputError(f"{source_name(path)}: {error}") from error
    try:
        documents, flaw = _parse(_decode(data))
    except InputError as error:
        text = data.decode(encoding_of(data[:4]), errors="replace")
        raise FlawedFile(f"{source_name(path)}: {error}", list(_one_by_one(text, str(error)))) from error
    documents = [each for each in documents if each is not None]
    if flaw:
        raise FlawedFile(f"{source_name(path)}: {flaw.problem}", documents)
    if not documents:
        raise FlawedFile(f"{source_name(path)}: it is empty", [Unparsed("it is empty", "")])
    return documents


def _one_by_one(text: str, problem: str) -> Iterator[Any]:
    """Parses each YAML document separately, when the whole text failed with `problem`. Bad ones become `Unparsed`."""
    parts, line = _DOCUMENT_START.split(text), 1
    if len(parts) == 1 or len(text) > MAX_YAML_BYTES:
        yield Unparsed(problem, text)
        return
    for part in parts:
        try:
            if "\N{REPLACEMENT CHARACTER}" in part:
                raise InputError(problem)
            yield from (each for each in read_yaml(part, line) if each is not None)
        except InputError as error:
            yield Unparsed(str(error), part)
        line += part.count("\n")


def source_name(path: str) -> str:
    return "standard input" if path == "-" else path


def _read(path: str) -> bytes:
    too_large = InputError(f"it is larger than the limit of {MAX_BYTES // 2**20} MiB; split it into several files")
    try:
        if path != "-" and Path(path).stat().st_size > MAX_BYTES:
            raise too_large
        if path == "-":
            data = sys.stdin.buffer.read(MAX_BYTES + 1) if sys.stdin else b""
        else:
            with Path(path).open("rb") as file:
                data = file.read(MAX_BYTES + 1)  # a pipe has no size to check first
    except OSError as error:
        raise InputError(f"cannot read it: {cause_of(error)}") from error
    if len(data) > MAX_BYTES:
        raise too_large
    if data.startswith((b"\x1f\x8b", b"PK\x03\x04")):
        raise InputError("it is compressed; unpack it first")
    return data


def _decode(data: bytes) -> str:
    try:
        return data.decode(encoding_of(data[:4]))
    except UnicodeDecodeError as error:
        if error.end >= len(error.object):
            raise InputError("it ends in the middle of a character, so it was cut off; save it again") from error
        raise InputError(f"byte {error.start} is not UTF-8 or UTF-16 text; save it as UTF-8") from error


def _parse(text: str) -> tuple[list[Any], Flaw | Unparsed | None]:
    """The documents, and the first flaw in them."""
    start = _skip_space(text, 0)
    if text[start : start + 1] not in ("{", "["):
        if len(text) > MAX_YAML_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_YAML_BYTES // 2**20} MiB for YAML; use JSON")
        return (documents := read_yaml(text)), first_flaw(documents)
    try:
        return _read_json(text, start)
    except json.JSONDecodeError as error:
        if len(text) <= _MAX_FLOW_YAML_BYTES:
            try:
                # YAML can also start with a bracket: `{pools: [...]}`, or JSON documents between `---` lines.
                return (documents := read_yaml(text)), first_flaw(documents)
            except InputError:
                if not re.match(r'[\[{\s]*("|$)', text[start:]):
                    raise
        if error.msg.startswith("Unterminated") or not re.search(r"[\]}]", text[error.pos :]):
            raise InputError(f"the JSON stops early, at line {error.lineno}: it was cut off; save it again") from error
        raise InputError(f"not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}") from error


def _read_json(text: str, position: int) -> tuple[list[Any], Flaw | None]:
    flaws: list[Flaw] = []
    decoder = json.JSONDecoder(object_pairs_hook=partial(_mapping, flaws))
    too_deep = InputError(f"it is nested deeper than the limit of {MAX_DEPTH} levels")
    documents = []
    while position < len(text):
        try:
            document, position = decoder.raw_decode(text, position)
        except RecursionError:
            raise too_deep from None
        except json.JSONDecodeError:
            raise
        except ValueError as error:
            raise InputError("it holds a number with thousands of digits") from error
        if _is_too_deep(document):
            raise too_deep
        documents.append(document)
        position = _skip_space(text, position)
    return documents, next(iter(flaws), None)


def _mapping(flaws: list[Flaw], pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        mapping = {}
        for key, value in pairs:
            if key in mapping:
                value = Flaw.repeated(
                    f"the key {key[:80]!r} appears twice in one object; remove one", mapping[key], value
                )
                flaws.append(value)
            mapping[key] = value
    return mapping


def _is_too_deep(document: Any) -> bool:
    level = [document] if type(document) in (dict, list) else []
    for _ in range(MAX_DEPTH):
        level = [
            child
            for parent in level
            for child in (parent.values() if type(parent) is dict else parent)
            if type(child) is dict or type(child) is list
        ]
        if not level:
            return False
    return True


def _skip_space(text: str, position: int) -> int:
    match = _SPACE.match(text, position)
    return match.end() if match else position
