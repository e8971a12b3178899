"""A Team object, and the record that is kept of it."""

import math
import time
from collections.abc import Iterator
from typing import Any

from msgspec import Struct, field
from msgspec.structs import replace

from fairshare.cluster.matching.node_filters import holds
from fairshare.cluster.named_bounds import MOST_BOUNDS, Kept, NamedBound, Owner, Side, read_bounds
from fairshare.cluster.objects.annotations import is_team_name, parse_time, parse_weight
from fairshare.cluster.objects.core_v1 import Fields, LabelSelector, Metadata, Scalar
from fairshare.cluster.objects.times import seconds_of
from fairshare.cluster.records import Labels, Namespace, Requirement
from fairshare.cluster.teams.dated_bounds import BoundEntry, amounts_at, booked, change_after
from fairshare.errors import InputError

_NAME_LABEL = "kubernetes.io/metadata.name"  # the API server sets it, so a hand-written namespace lacks it
_NOTHING = (Requirement(_NAME_LABEL, "DoesNotExist"),)
_TAKES_VALUES = {"In": True, "NotIn": True, "Exists": False, "DoesNotExist": False}


class _Amounts(Fields):
    # a CRD schema cannot say "string or any number", so a value may be anything
    resources: dict[str, Any] | None = None
    node_selector: dict[str, Scalar | None] | None = None
    start: Scalar | None = field(default=None, name="from")
    until: Scalar | None = None


class _Owns(Fields):
    node_selector: dict[str, Scalar | None] | None = None


class _TeamSpec(Fields):
    weight: Scalar | None = None
    parent: Scalar | None = None
    namespace_selector: LabelSelector | None = None
    minimum: list[_Amounts] | None = None
    maximum: list[_Amounts] | None = None
    owns: list[_Owns] | None = None


class TeamObject(Fields):
    metadata: Metadata = field(default_factory=Metadata)
    spec: _TeamSpec | None = None


class Team(Struct, frozen=True):
    name: str
    uid: str = ""
    weight: float = 1.0
    parent: str | None = None
    selector: tuple[Requirement, ...] | None = None  # of namespaces; an empty one selects all
    bounds: tuple[NamedBound, ...] = ()  # those in force until `next_change`
    created: float = 0.0  # seconds since the epoch
    invalid: tuple[tuple[str, str], ...] = ()  # a reason and a message, for each field that could not be used
    entries: tuple[BoundEntry, ...] = ()  # all that are written, whether or not they are in force
    faults: tuple[str, ...] = ()  # what is wrong with the amounts that are in force or still to come
    next_change: float = math.inf  # the next `from` or `until`, in seconds since the epoch
    kept: tuple[Kept, ...] = ()
    owns: tuple[NamedBound, ...] = ()

    @property
    def problems(self) -> tuple[tuple[str, str], ...]:
        return (*(("InvalidLimit", fault) for fault in self.faults), *self.invalid)

    def at(self, now: float) -> "Team":
        """Returns the team with the minimums and maximums that are in force at that time."""
        least, most = amounts_at(self.entries, "minimum", now), amounts_at(self.entries, "maximum", now)
        owner = Owner("Team", self.name)
        bounds, faults = read_bounds(owner, least, most)
        # A mistake in an entry that is still to come is reported now, while there is time to mend it.
        coming = (fault for entry in self.entries if entry.start > now for fault in entry.faults(owner))
        faults = tuple(dict.fromkeys((*faults, *coming)))
        kept = tuple(booked(owner, self.entries, now))
        return replace(self, bounds=bounds, faults=faults, kept=kept, next_change=change_after(self.entries, now))

    def selects(self, namespace: Namespace) -> bool:
        return self.selector is not None and all(
            holds(each, namespace.name if each.key == _NAME_LABEL else namespace.labels.get(each.key))
            for each in self.selector
        )


def read_team(obj: TeamObject) -> Team:
    """The record has the bounds that are in force now. `Team.at` gives those of another time."""
    metadata, spec = obj.metadata, obj.spec or _TeamSpec()
    problems: list[tuple[str, str]] = []
    entries = (*_entries("minimum", spec.minimum, problems), *_entries("maximum", spec.maximum, problems))
    weight, parent, selector = 1.0, _text(spec.parent).strip() or None, None
    try:
        weight = 1.0 if spec.weight is None else parse_weight(str(spec.weight))
    except InputError as error:
        problems.append(("InvalidWeight", f"weight: {error}. The weight is 1."))
    if parent and not is_team_name(parent):
        problems.append(("InvalidParent", f"parent: {parent[:40]!r} cannot be a team's name, so it is left out."))
        parent = None
    try:
        selector = _read_selector(spec.namespace_selector) if spec.namespace_selector else None
    except InputError as error:
        problems.append(("InvalidSelector", f"namespaceSelector: {error}. It selects no namespace."))
        selector = _NOTHING
    owns = _owns(Owner("Team", metadata.name), spec.owns or [], problems)
    created = seconds_of(metadata.creation_timestamp)
    team = Team(metadata.name, metadata.uid, weight, parent, selector, (), created, tuple(problems), entries)
    return replace(team, owns=owns).at(time.time())


def _entries(side: Side, written: list[_Amounts] | None, problems: list[tuple[str, str]]) -> Iterator[BoundEntry]:
    if not all(each.resources for each in written or ()):
        problems.append(("InvalidLimit", f"{side}: an entry has no `resources`, and so no effect."))
    for each in written or ():
        try:
            start, until = _read_dates(each)
        except InputError as error:
            problems.append(("InvalidTime", f"{side}: {error}. That entry is left out."))
            continue
        selector = _labels(each.node_selector)
        amounts = tuple((resource, str(quantity), selector) for resource, quantity in (each.resources or {}).items())
        yield BoundEntry(side, amounts, start, until)


def _owns(owner: Owner, written: list[_Owns], problems: list[tuple[str, str]]) -> tuple[NamedBound, ...]:
    if not all(each.node_selector for each in written):
        problems.append(("InvalidLimit", "owns: an entry has no `nodeSelector`, so it is left out."))
    if len(written) > MOST_BOUNDS:
        problems.append(("InvalidLimit", f"owns: only the first {MOST_BOUNDS} entries apply."))
    selectors = {_labels(each.node_selector) for each in written[:MOST_BOUNDS] if each.node_selector}
    return tuple(NamedBound(owner, "minimum", "pods", selector, 0, owned=True) for selector in sorted(selectors))


def _labels(selector: dict[str, Scalar | None] | None) -> Labels:
    return tuple(sorted((key, _text(value)) for key, value in (selector or {}).items()))


def _read_dates(entry: _Amounts) -> tuple[float, float]:
    start = -math.inf if entry.start is None else parse_time(str(entry.start))
    until = math.inf if entry.until is None else parse_time(str(entry.until))
    if until <= start:
        raise InputError(f"until {str(entry.until)[:40]} is not after from {str(entry.start)[:40]}")
    return start, until


def _read_selector(selector: LabelSelector) -> tuple[Requirement, ...]:
    required = [Requirement(key, "In", (_text(value),)) for key, value in (selector.match_labels or {}).items()]
    for each in selector.match_expressions or ():
        if each.operator not in _TAKES_VALUES:
            raise InputError(f"{each.operator[:40]!r} is not In, NotIn, Exists or DoesNotExist")
        if _TAKES_VALUES[each.operator] != bool(each.values):
            raise InputError(f"{each.operator} {'takes no' if each.values else 'needs'} values")
        required.append(Requirement(each.key, each.operator, tuple(sorted(map(_text, each.values or ())))))
    return tuple(sorted(required))


def _text(value: Scalar | None) -> str:
    """The value as a string, as if it had been quoted in YAML."""
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
