"""Named formats, as in `format.uuid().validate(text)`. A format is represented by its name, as bytes."""

import re
from collections.abc import Callable
from datetime import date
from functools import partial

from fairshare.cluster.cel.urls import is_url
from fairshare.cluster.cel.values import succeeds

_Check = Callable[[str], bool]

_LABEL = r"[a-z0-9]([-a-z0-9]*[a-z0-9])?"
_NAME = r"[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?"
_BASE64 = "[A-Za-z0-9+/]"
_PROBLEM = b"\xff"  # stands for Kubernetes' error message, which we do not know; string functions fail on it


def _matching(pattern: str, longest: int = 2**31) -> _Check:
    return lambda text: len(text) <= longest and bool(re.fullmatch(pattern, text, re.ASCII))


def _as_prefix(check: _Check) -> _Check:
    """The check for a name prefix. Kubernetes first replaces a final dash and the character before it with `a`."""
    return lambda text: check(text[:-2] + "a" if text[1:].endswith("-") else text)


def _is_qualified_name(text: str) -> bool:
    prefix, slash, name = text.rpartition("/")
    return _matching(_NAME, 63)(name) and (not slash or _DNS["dns1123Subdomain"](prefix))


def _is_date(text: str) -> bool:
    # Go has a year 0 and Python has none. Leap years repeat every 400 years.
    in_calendar = succeeds(lambda: date(int(text[:4]) or 400, int(text[5:7]), int(text[8:])))
    return _matching(r"\d{4}-\d\d-\d\d")(text) and in_calendar()


def _is_date_and_time(text: str) -> bool:
    day, time, *_ = *text.lower().split("t"), ""
    return _is_date(day) and _matching(r"([01]\d|2[0-3]):[0-5]\d:[0-5]\d(.\d+)?(z|[+-]\d\d:\d\d)")(time)


_DNS = {
    "dns1123Label": _matching(_LABEL, 63),
    "dns1123Subdomain": _matching(rf"{_LABEL}(\.{_LABEL})*", 253),
    "dns1035Label": _matching(f"(?=[a-z]){_LABEL}", 63),
}
_FORMATS: dict[str, _Check] = {
    **_DNS,
    **{f"{name}Prefix": _as_prefix(check) for name, check in _DNS.items()},
    "qualifiedName": _is_qualified_name,
    "labelValue": _matching(f"({_NAME})?", 63),
    "uri": is_url,
    "uuid": _matching(r"(?i)[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}"),
    "byte": _matching(f"({_BASE64}{{4}})*{_BASE64}{{2}}(==|{_BASE64}=|{_BASE64}{{2}})"),
    "date": _is_date,
    "datetime": _is_date_and_time,
}

# The last two functions return a list of at most one item, which `translation.py` turns into an optional value.
FUNCTIONS: dict[str, Callable[..., object]] = {
    **{f"format.{name} bytes": partial(str.encode, name) for name in _FORMATS},
    "format.named string list": lambda name: [name.encode()] * (name in _FORMATS),
    ".validate bytes string list": lambda name, text: [] if _FORMATS[name.decode()](text) else [[_PROBLEM]],
}
