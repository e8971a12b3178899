"""Kubernetes' URL functions. Go and Python parse unusual URLs differently, so only plain ones are accepted."""

import re
from collections.abc import Callable
from urllib.parse import parse_qs

_TEXT = r"(?:[\w.~$&+,/:=@-]|%[0-9A-Fa-f]{2})*"
_PLAIN = re.compile(
    r"(?:(?P<scheme>[a-z][a-z0-9+.-]*)://(?P<host>(?P<name>[\w.-]+|\[[0-9a-f:]+\])(?::(?P<port>\d+))?)|(?=/(?!/)))"
    rf"(?P<path>/{_TEXT})?(?:\?(?P<query>{_TEXT}))?",
    re.ASCII,
)
_TAG = b"\xffu"


def _parts(text: str) -> dict[str, str]:
    if not (match := _PLAIN.fullmatch(text)):
        raise ValueError("not a plain URL")
    return match.groupdict("")


def is_url(text: str) -> bool:
    could_be = text.startswith(("/", "*")) or re.match(r"[A-Za-z][A-Za-z0-9+.-]*:", text)
    return bool(could_be and _parts(text))


def _url(text: str) -> bytes:
    _parts(text)
    return _TAG + text.encode()


def _part(url: bytes, name: str) -> str:
    return _parts(url.removeprefix(_TAG).decode())[name]


FUNCTIONS: dict[str, Callable[..., object]] = {
    "url string bytes": _url,
    "isURL string bool": is_url,
    ".getScheme bytes string": lambda url: _part(url, "scheme"),
    ".getHost bytes string": lambda url: _part(url, "host"),
    ".getHostname bytes string": lambda url: _part(url, "name").strip("[]"),
    ".getPort bytes string": lambda url: _part(url, "port"),
    ".getEscapedPath bytes string": lambda url: _part(url, "path"),
    ".getQuery bytes map": lambda url: parse_qs(_part(url, "query"), keep_blank_values=True, errors="strict"),
}
