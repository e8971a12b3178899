"""`find` and `findAll`, on the CEL library's RE2. Python's `re` has another syntax, and can take exponential time."""

from collections.abc import Callable
from functools import cache
from typing import Any

_MARK = "\x1f"


@cache
def _marking() -> Any:
    from cel_expr_python import cel

    config = cel.NewEnvConfigFromYaml("extensions: [{name: optional}, {name: regex}]")
    variables = dict.fromkeys(("text", "pattern", "marked"), cel.Type.STRING)
    return cel.NewEnv(config=config, variables=variables).compile("regex.replace(text, pattern, marked)")


def _find_all(text: str, pattern: str, most: int = -1) -> list[str]:
    """Finds matches by putting markers around them.

    The library's `extractAll` would return a pattern's group instead of the whole match.
    """
    result = _marking().eval(data={"text": text, "pattern": pattern, "marked": rf"{_MARK}\0{_MARK}"})
    if _MARK in text or result.type().name() != "STRING":
        raise ValueError("the pattern cannot be applied")
    found: list[str] = result.value().split(_MARK)[1::2]
    return found if most < 0 else found[:most]


FUNCTIONS: dict[str, Callable[..., object]] = {
    ".find string string string": lambda text, pattern: "".join(_find_all(text, pattern, 1)),
    ".findAll string string list": _find_all,
    ".findAll string string int list": _find_all,
}
