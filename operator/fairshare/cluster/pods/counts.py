"""Updates to running totals and indexes. Each drops an entry that becomes empty, so that no table grows for ever."""

from typing import TypeVar

from fairshare.cluster.records import Amounts, Request

_Group = TypeVar("_Group")
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def add_to(amounts: Amounts, request: Request, times: int) -> None:
    for resource, amount in request:
        if total := amounts.get(resource, 0) + amount * times:
            amounts[resource] = total
        else:
            amounts.pop(resource, None)


def add_count(counts: dict[_Key, int], key: _Key, change: int) -> None:
    if total := counts.get(key, 0) + change:
        counts[key] = total
    else:
        counts.pop(key, None)


def add_count_in(table: dict[_Group, dict[_Key, int]], group: _Group, key: _Key, change: int) -> None:
    add_count(counts := table.setdefault(group, {}), key, change)
    if not counts:
        del table[group]


def store(table: dict[_Key, _Value], key: _Key, value: _Value | None) -> _Value | None:
    """Sets the entry, or deletes it if `value` is None. Returns the previous value."""
    if value is None:
        return table.pop(key, None)
    old, table[key] = table.get(key), value
    return old


def store_in(table: dict[_Group, dict[_Key, _Value]], group: _Group, key: _Key, value: _Value | None) -> None:
    store(entries := table.setdefault(group, {}), key, value)
    if not entries:
        del table[group]
