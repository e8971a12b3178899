"""Reads a JSON or YAML file into plain data."""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fairshare.cli.inputs.files.repeated_keys import mapping_of
from fairshare.cli.inputs.files.yaml_reader import read_yaml
from fairshare.errors import InputError
from fairshare.files import cause_of, encoding_of

MAX_BYTES = 512 * 2**20

# A file is meant as JSON if it opens with a quoted key or a // comment. The YAML parser is several times slower.
_JSON = re.compile(r'//|[\s\[]*\{\s*"')
_BETWEEN_DOCUMENTS = re.compile(r"(?:[\s\ufeff]+|---)*")


class UnparsableFile(InputError):
    def __init__(self, message: str, text: str) -> None:
        super().__init__(message)
        self.text = text


def read_documents(path: str) -> list[Any]:
    """Every non-empty document of a file, or of standard input for `-`. There is at least one."""
    data = _read(path)
    try:
        # Files joined by `cat` keep their byte order marks.
        text = data.decode(encoding_of(data)).replace("\n\ufeff", "\n")
        documents = _read_json(text) if _JSON.match(text) else read_yaml(text)
        if found := [each for each in documents if each is not None]:
            return found
        problem = "it is empty"
    except UnicodeDecodeError as error:
        problem = f"byte {error.start} is not text; unpack the file if it is compressed, or save it as UTF-8"
    except RecursionError:
        problem = "it is nested too deeply"
    except InputError as error:
        problem = str(error)
    raise UnparsableFile(f"{source_name(path)}: {problem}", data.decode(encoding_of(data), errors="replace"))


def source_name(path: str) -> str:
    return "standard input" if path == "-" else path


def _read(path: str) -> bytes:
    try:
        if path == "-":
            data = sys.stdin.buffer.read(MAX_BYTES + 1) if sys.stdin else b""
        else:
            with Path(path).open("rb") as file:
                data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{source_name(path)}: cannot read it: {cause_of(error)}") from error
    if len(data) > MAX_BYTES:
        raise InputError(f"{source_name(path)}: it is over the limit of {MAX_BYTES // 2**20} MiB; split it")
    return data


def _read_json(text: str) -> Iterator[Any]:
    """Documents may follow each other, as `jq` prints them and `>>` saves them."""
    decoder, position = json.JSONDecoder(object_pairs_hook=mapping_of), 0
    while (gap := _BETWEEN_DOCUMENTS.match(text, position)) and gap.end() < len(text):
        try:
            document, position = decoder.raw_decode(text, gap.end())
        except json.JSONDecodeError as error:
            if error.msg.startswith("Unterminated") or not re.search(r"[\]}]", text[error.pos :]):
                raise InputError(f"the JSON stops at line {error.lineno}: it was cut off; save it again") from error
            raise InputError(f"not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}") from error
        except ValueError as error:
            raise InputError("it holds a number with thousands of digits") from error
        yield document
