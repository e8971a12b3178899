"""Finds unknown fields in a hand-written object. The API server refuses those, so only files need this."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from msgspec import inspect

from fairshare.cli.inputs.files.problem_fields import shown, suggestion

_ENVELOPE = ("apiVersion", "kind", "metadata", "status")
_type_info = cache(inspect.type_info)


def stray_fields(fields: dict[str, Any], object_type: type) -> Iterator[str]:
    """Yields a warning for each unknown field. `object_type` must declare every field of the spec."""
    return _stray({key: value for key, value in fields.items() if key not in _ENVELOPE}, _type_info(object_type), "")


def _stray(value: Any, wanted: inspect.Type, path: str) -> Iterator[str]:
    for option in wanted.types if isinstance(wanted, inspect.UnionType) else [wanted]:
        if isinstance(option, inspect.StructType) and isinstance(value, dict):
            known = {field.encode_name: field.type for field in option.fields}
            for key, item in value.items():
                if key in known:
                    yield from _stray(item, known[key], f"{path}{key}.")
                else:
                    yield f"the unknown field {shown(f'{path}{key}')} has no effect{suggestion(str(key), list(known))}"
        elif isinstance(option, inspect.ListType) and isinstance(value, list):
            for item in value:
                yield from _stray(item, option.item_type, path)
