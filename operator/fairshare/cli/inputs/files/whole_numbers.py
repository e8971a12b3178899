"""Normalizes the many ways to write a whole number in JSON and YAML files. The API server uses only one."""

from contextlib import suppress
from decimal import Decimal
from functools import cache
from typing import Any

from msgspec import inspect

_MOST_DIGITS = 100

type_info = cache(inspect.type_info)


def plain(value: Any) -> Any:
    """An `int` for `1e+09`, `5.0`, `"5"`, `007`, `1_000` or `0x10`. What is not a whole number stays as it is."""
    if type(value) not in (str, float) or len(text := str(value)) > _MOST_DIGITS:
        return value
    with suppress(ValueError):
        return int(text, 0)
    with suppress(ArithmeticError):
        number = Decimal(text)
        if number.is_finite() and number.adjusted() < _MOST_DIGITS and number == number.to_integral_value():
            return int(number)
    return value


def with_plain_numbers(fields: dict[str, Any], object_type: type) -> Any:
    """A copy of the fields that the type has and that are not null, with `plain` values where it wants a number."""
    return _copy(fields, type_info(object_type))


def options_of(wanted: inspect.Type) -> tuple[inspect.Type, ...]:
    return wanted.types if isinstance(wanted, inspect.UnionType) else (wanted,)


def _copy(value: Any, wanted: inspect.Type) -> Any:
    options = options_of(wanted)
    for option in options:
        if isinstance(option, inspect.StructType) and isinstance(value, dict):
            given = (field for field in option.fields if value.get(field.encode_name) is not None)
            return {field.encode_name: _copy(value[field.encode_name], field.type) for field in given}
        if isinstance(option, inspect.DictType) and isinstance(value, dict):
            return {key: _copy(item, option.value_type) for key, item in value.items()}
        if isinstance(option, inspect.ListType) and isinstance(value, list):
            return [_copy(item, option.item_type) for item in value]
    kinds = set(map(type, options))
    # A field that also accepts booleans is a label or an annotation, whose text must stay as it is.
    return plain(value) if inspect.IntType in kinds and inspect.BoolType not in kinds else value
