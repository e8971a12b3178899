"""Decodes JSON that the API server accepts but Python's decoders reject.

Some fields hold whatever their author wrote, such as `managedFields` and a claim's opaque parameters. Go allows 10,000
levels of nesting there, and text that is not Unicode. We read none of those fields, but a decoder has to get past them.
"""

import re
from typing import TypeVar

import msgspec

_DEEPEST = 64  # levels of nesting that are kept; far deeper than any field that we read
# Up to and including the next bracket outside a string. It matches anywhere, so it never backtracks.
_TO_BRACKET = re.compile(rb'[^"\[\]{}]*(?:"[^"\\]*(?:\\.?[^"\\]*)*"?[^"\[\]{}]*)*(?:([\[{])|([\]}]))?', re.DOTALL)
# An escaped backslash, a surrogate pair, or half of one.
_ESCAPE = re.compile(rb"\\(?:\\|ud[89ab]\w\w\\ud[c-f]\w\w|(ud[89a-f]\w\w))", re.IGNORECASE)

Decoded = TypeVar("Decoded")


def decode(decoder: "msgspec.json.Decoder[Decoded]", text: bytes | msgspec.Raw) -> Decoded:
    """Raises msgspec.DecodeError for what is not JSON, or not of the decoder's type."""
    try:
        return decoder.decode(text)
    except msgspec.ValidationError:
        raise
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return decoder.decode(simplified(bytes(text)))


def simplified(text: bytes) -> bytes:
    """Replaces values that are nested too deep with null, and invalid Unicode with U+FFFD, as Go does."""
    text = _ESCAPE.sub(lambda escape: rb"\ufffd" if escape[1] else escape[0], text.decode(errors="replace").encode())
    kept, start, depth = [], 0, 0
    for match in _TO_BRACKET.finditer(text):
        if match[1]:
            depth += 1
            if depth == _DEEPEST:
                kept += [text[start : match.end() - 1], b"null"]
                start = len(text)
        elif match[2]:
            if depth == _DEEPEST:
                start = match.end()
            depth -= 1
    return b"".join([*kept, text[start:]])
