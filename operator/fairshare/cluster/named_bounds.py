"""Minimums and maximums, as annotations and Team objects give them."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from fairshare.cluster.objects.quantity import format_amount, parse_amount
from fairshare.cluster.records import Labels, Node
from fairshare.errors import InputError

NO_LABEL = "(no label)"  # what messages and tables call the user with the empty name
MOST_BOUNDS = 16  # the most minimums that one namespace or team can have, and the most maximums
# For how many seconds after its `from` a minimum's room stays kept, so that pods made on the hour still find it free.
TIME_TO_ARRIVE = 300.0
_RESOURCE = re.compile(r"([a-z0-9][-.a-z0-9]{0,252}/)?[A-Za-z0-9][-._A-Za-z0-9]{0,62}")

Side = Literal["minimum", "maximum"]
WrittenAmount = tuple[str, object, Labels]  # a resource, its quantity, and the labels of the nodes where it counts


class Owner(Struct, frozen=True, order=True, cache_hash=True):
    kind: Literal["Namespace", "Team", "User"]
    name: str

    def __str__(self) -> str:
        unlabelled = self.kind == "User" and self.name.endswith("/")
        return f"{self.kind.lower()} {self.name}" + NO_LABEL * unlabelled

    @property
    def path(self) -> str:
        return f"{self.kind.lower()}/{self.name}"


class NamedBound(Struct, frozen=True, order=True, cache_hash=True):
    owner: Owner
    side: Side
    resource: str
    selector: Labels  # labels of the nodes where the bound applies; empty means all nodes
    amount: int
    # An entry of `owns`. It is a minimum of pods on those nodes, whose amount each plan sets: all that it puts there.
    owned: bool = False
    lend: bool = True  # of owned nodes; a minimum that is not lent has a `Kept` beside it

    def counts_on(self, node: Node) -> bool:
        return all(node.labels.get(key) == value for key, value in self.selector)

    def __str__(self) -> str:
        where = " on nodes with " + ",".join(map("=".join, self.selector)) if self.selector else ""
        if self.owned:
            return f"ownership of {where.removeprefix(' on ')}"
        return f"{self.side} of {format_amount(self.resource, self.amount)} {self.resource}{where}"


class Kept(Struct, frozen=True, cache_hash=True):
    """A team's minimum that others must leave free, unless their pods end by `start`."""

    bound: NamedBound
    start: float  # `-inf` if it is in force, and not lent
    until: float = math.inf

    @property
    def lend(self) -> bool:
        return self.start > -math.inf

    @property
    def released(self) -> float:
        """From when what the team leaves idle is lent."""
        return min(self.until, self.start + TIME_TO_ARRIVE) if self.lend else self.until

    def __str__(self) -> str:
        bound = self.bound
        if bound.owned:
            how = "lends it only to pods that can be evicted and made again" if bound.lend else "does not lend it"
            return f"{bound.owner} owns the node, and {how}"
        why = "begins before this pod would have to end" if self.lend else "is not lent"
        return f"room is kept for {bound.owner}'s {bound}, which {why}"


ReadBounds = tuple[tuple[NamedBound, ...], tuple[str, ...]]  # the bounds that apply, and what is wrong with the others


@lru_cache(maxsize=4096)
def read_annotations(namespace: str, minimum: str | None, maximum: str | None) -> ReadBounds:
    return read_bounds(Owner("Namespace", namespace), _entries(minimum), _entries(maximum))


def read_bounds(owner: Owner, minimums: Iterable[WrittenAmount], maximums: Iterable[WrittenAmount]) -> ReadBounds:
    problems: list[str] = []
    least, most = _read(owner, "minimum", minimums, problems), _read(owner, "maximum", maximums, problems)
    for index, bound in enumerate(least):
        above = [cap for cap in most if cap.resource == bound.resource and set(cap.selector) <= set(bound.selector)]
        if (cap := min(above, key=lambda cap: cap.amount, default=None)) and cap.amount < bound.amount:
            problems.append(f"the {bound} is above the {cap}, so it is lowered to that.")
            least[index] = replace(bound, amount=cap.amount)
    return (*(bound for bound in least if bound.amount), *most), tuple(problems)


def _entries(annotation: str | None) -> list[WrittenAmount]:
    parts = (part.partition("=") for part in re.split(r"[,\n]", annotation or "") if part.strip())
    return [(resource.strip(), quantity, ()) for resource, _, quantity in parts]


def _read(owner: Owner, side: Side, entries: Iterable[WrittenAmount], problems: list[str]) -> list[NamedBound]:
    found: dict[tuple[str, Labels], NamedBound] = {}
    for count, (resource, quantity, selector) in enumerate(entries):
        if count == MOST_BOUNDS:
            problems.append(f"{side}: only the first {MOST_BOUNDS} amounts apply.")
            break
        try:
            if not _RESOURCE.fullmatch(resource):
                raise InputError(f"{resource[:40]!r} is not a resource; write it like cpu=32,nvidia.com/gpu=4")
            bound = NamedBound(owner, side, resource, selector, parse_amount(resource, str(quantity)))
        except InputError as error:
            problems.append(f"{side}: {error}. That amount is left out.")
            continue
        if (other := found.setdefault((resource, selector), bound)) != bound:
            found[resource, selector] = bound = min(bound, other)
            problems.append(f"{side}: {resource} is given twice, so the {bound} applies.")
    return sorted(found.values())
