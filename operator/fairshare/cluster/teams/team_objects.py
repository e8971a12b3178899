"""A Team object, and the record that is kept of it."""

from typing import Any

from msgspec import Struct, field

from fairshare.cluster.matching.node_filters import holds
from fairshare.cluster.named_bounds import NamedBound, Owner, WrittenAmount, read_bounds
from fairshare.cluster.objects.annotations import is_team_name, parse_weight
from fairshare.cluster.objects.core_v1 import Fields, LabelSelector, Metadata, Scalar
from fairshare.cluster.objects.times import seconds_of
from fairshare.cluster.records import Namespace, Requirement
from fairshare.errors import InputError

_NAME_LABEL = "kubernetes.io/metadata.name"  # the API server sets it, so a hand-written namespace lacks it
_NOTHING = (Requirement(_NAME_LABEL, "DoesNotExist"),)
_TAKES_VALUES = {"In": True, "NotIn": True, "Exists": False, "DoesNotExist": False}


class _Amounts(Fields):
    # a CRD schema cannot say "string or any number", so a value may be anything
    resources: dict[str, Any] | None = None
    node_selector: dict[str, Scalar | None] | None = None


class _TeamSpec(Fields):
    weight: Scalar | None = None
    parent: Scalar | None = None
    namespace_selector: LabelSelector | None = None
    minimum: list[_Amounts] | None = None
    maximum: list[_Amounts] | None = None


class TeamObject(Fields):
    metadata: Metadata = field(default_factory=Metadata)
    spec: _TeamSpec | None = None


class Team(Struct, frozen=True):
    name: str
    uid: str = ""
    weight: float = 1.0
    parent: str | None = None
    selector: tuple[Requirement, ...] | None = None  # of namespaces; an empty one selects all
    bounds: tuple[NamedBound, ...] = ()
    created: float = 0.0  # seconds since the epoch
    problems: tuple[tuple[str, str], ...] = ()  # a reason and a message, for each field that could not be used

    def selects(self, namespace: Namespace) -> bool:
        return self.selector is not None and all(
            holds(each, namespace.name if each.key == _NAME_LABEL else namespace.labels.get(each.key))
            for each in self.selector
        )


def read_team(obj: TeamObject) -> Team:
    metadata, spec = obj.metadata, obj.spec or _TeamSpec()
    bounds, faults = read_bounds(Owner("Team", metadata.name), _entries(spec.minimum), _entries(spec.maximum))
    problems = [("InvalidLimit", fault) for fault in faults]
    for side, written in (("minimum", spec.minimum), ("maximum", spec.maximum)):
        if not all(each.resources for each in written or ()):
            problems.append(("InvalidLimit", f"{side}: an entry has no `resources`, and so no effect."))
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
    created = seconds_of(metadata.creation_timestamp)
    return Team(metadata.name, metadata.uid, weight, parent, selector, bounds, created, tuple(problems))


def _entries(written: list[_Amounts] | None) -> list[WrittenAmount]:
    return [
        (resource, quantity, tuple(sorted((key, _text(value)) for key, value in (each.node_selector or {}).items())))
        for each in written or ()
        for resource, quantity in (each.resources or {}).items()
    ]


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
