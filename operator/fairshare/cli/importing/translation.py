"""The Teams and annotations that queues become, and what could not be translated."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fairshare import names
from fairshare.cluster.named_bounds import MOST_BOUNDS
from fairshare.cluster.objects.accelerators import is_accelerator, is_device
from fairshare.cluster.objects.annotations import WEIGHT_RANGE, is_team_name
from fairshare.cluster.objects.quantity import Quantity, format_amount, is_bytes, parse_thousandths
from fairshare.cluster.records import Labels
from fairshare.cluster.teams.parents import MOST_LEVELS
from fairshare.errors import InputError

NAME_LABEL = "kubernetes.io/metadata.name"
_LEAST_WEIGHT = 0.001  # the least that a quantity can say


class Scope(NamedTuple):
    """A resource on the nodes that have these labels."""

    labels: Labels
    resource: str

    def includes(self, other: "Scope") -> bool:
        return self.resource == other.resource and set(self.labels) <= set(other.labels)

    def overlaps(self, other: "Scope") -> bool:
        """Whether a node can be in both, even one that is yet to come."""
        labels = dict(self.labels)
        return self.resource == other.resource and all(labels.get(key, value) == value for key, value in other.labels)


Amounts = dict[Scope, int]


@dataclass
class Draft:
    """A Team in the making."""

    name: str
    origin: str  # the kind of object that it stands for
    parent: str | None = None
    weight: float = 1.0
    selector: dict[str, Any] | None = None
    owns: dict[Labels, bool] = field(default_factory=dict)  # whether the nodes are lent
    minimum: Amounts = field(default_factory=dict)
    unlent: Amounts = field(default_factory=dict)  # the part of the minimum that is never lent
    maximum: Amounts = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.origin} {self.name}"

    def select(self, namespaces: Iterable[str]) -> None:
        # A selector changes no Namespace. Applying one with an annotation would drop the labels of an earlier apply.
        if values := sorted(namespaces):
            self.selector = {"matchExpressions": [{"key": NAME_LABEL, "operator": "In", "values": values}]}


class Translation:
    def __init__(self) -> None:
        self.teams: dict[str, Draft] = {}
        self.annotations: dict[str, dict[str, str]] = defaultdict(dict)  # by namespace
        self._subjects: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)  # names, by kind and warning

    def add(self, team: Draft) -> Draft:
        for name in filter(None, (team.name, team.parent)):
            if not is_team_name(name):
                raise InputError(
                    f"{team.origin} {team.name[:60]}: {name[:60]!r} is not a valid name; use lower-case letters, "
                    "digits and hyphens"
                )
        self.teams[team.name] = team
        return team

    def warn(self, subject: object, message: str) -> None:
        kind, _, name = str(subject).partition(" ")
        self._subjects[kind, message][name] = None

    @property
    def warnings(self) -> list[str]:
        return [f"{kind} {', '.join(each)}: {message}" for (kind, message), each in self._subjects.items()]

    def path(self, team: Draft) -> list[Draft]:
        """The team, its parent, and so on to the top."""
        path = [team]
        while parent := self.teams.get(path[-1].parent or ""):
            if len(path) == MOST_LEVELS:
                raise InputError(f"{team}: its parents form a circle, or a tree of more than {MOST_LEVELS} levels")
            path.append(parent)
        return path

    def weight_of(self, subject: object, written: Quantity | None) -> float:
        with about(subject):
            asked = 1.0 if written is None else parse_thousandths("weight", written) / 1000
        weight = min(max(asked, _LEAST_WEIGHT), WEIGHT_RANGE[1])
        if weight != asked:
            self.warn(subject, f"a weight cannot be {asked:g}, so it is {weight:g}")
        return weight

    def is_known(self, team: Draft, resource: str) -> bool:
        """Whether pods can request this. Both systems also have names of their own, such as for DRA's devices."""
        if (
            resource in ("cpu", "pods")
            or is_bytes(resource)
            or (is_device(resource) and "deviceclass/" not in resource)
        ):
            return True
        self.warn(team, f"{resource} is no resource of a node, so it is left out; `fairshare plan -o wide` names those")
        return False

    def guaranteed(self, team: Draft, amounts: Amounts, usable: Iterable[Scope]) -> Amounts:
        """The part of a quota that can be a minimum. `usable` is what the queue has a quota of, or may borrow.

        A job is within a quota only if all its resources are. But pods within any one minimum get all that they
        request. So a generous minimum of CPU would hand out GPUs, while one of GPUs needs none of CPU beside it.
        """
        amounts = {scope: amount for scope, amount in amounts.items() if amount}
        gpu_nodes = [set(scope.labels) for scope in usable if is_accelerator(scope.resource)]

        def counts(scope: Scope) -> bool:
            if any(set(scope.labels) <= labels for labels in gpu_nodes):
                return is_accelerator(scope.resource)
            return scope.resource in ("cpu", "memory") or is_device(scope.resource)

        if left_out := sorted({scope.resource for scope in amounts if not counts(scope)}):
            why = "pods within a minimum get all else that they request"
            self.warn(team, f"no minimum is set for {', '.join(left_out)}, since {why}")
        return {scope: amount for scope, amount in amounts.items() if counts(scope)}

    def manifests(self) -> list[dict[str, Any]]:
        """The Team objects, each followed by those below it."""
        teams = sorted(self.teams.values(), key=lambda team: [each.name for each in reversed(self.path(team))])
        return [self._manifest(team) for team in teams]

    def _manifest(self, team: Draft) -> dict[str, Any]:
        unlent = self._first(team, "minimum", team.unlent, MOST_BOUNDS)
        lent = {scope: amount for scope, amount in team.minimum.items() if amount > unlent.get(scope, 0)}
        lent = self._first(team, "minimum", lent, MOST_BOUNDS - len(unlent))
        spec = {
            "parent": team.parent,
            "weight": None if team.weight == 1 else int(team.weight) if team.weight.is_integer() else team.weight,
            "namespaceSelector": team.selector,
            "owns": [
                {"nodeSelector": dict(labels)} | ({} if lends else {"lend": False})
                for labels, lends in team.owns.items()
            ],
            "minimum": [*_entries(lent), *(entry | {"lend": False} for entry in _entries(unlent))],
            "maximum": list(_entries(self._first(team, "maximum", team.maximum, MOST_BOUNDS))),
        }
        return {
            "apiVersion": f"{names.GROUP}/v1alpha1",
            "kind": "Team",
            "metadata": {"name": team.name},
            "spec": {key: value for key, value in spec.items() if value},
        }

    def _first(self, team: Draft, side: str, amounts: Amounts, most: int) -> Amounts:
        """As many of the amounts as a Team may have: accelerators first, and of the rest, those for all nodes."""
        order = sorted(
            amounts, key=lambda each: (not is_accelerator(each.resource), bool(each.labels), each.resource, each.labels)
        )
        if left_out := ", ".join(sorted({scope.resource for scope in order[most:]})):
            self.warn(team, f"a Team's {side} holds {MOST_BOUNDS} amounts, so some of {left_out} are left out")
        return {scope: amounts[scope] for scope in order[:most]}


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Names the object in which a value is wrong."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error


def _entries(amounts: Mapping[Scope, int]) -> Iterator[dict[str, Any]]:
    by_nodes: dict[Labels, dict[str, str | int]] = defaultdict(dict)
    for (labels, resource), amount in sorted(amounts.items()):
        quantity = format_amount(resource, amount)
        by_nodes[labels][resource] = int(quantity) if quantity.isdecimal() else quantity
    for labels, resources in by_nodes.items():
        yield {"resources": resources} | ({"nodeSelector": dict(labels)} if labels else {})
