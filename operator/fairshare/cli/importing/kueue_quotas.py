"""Turns the quotas of ClusterQueues and Cohorts into what a Team owns, its minimum and its maximum."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from fairshare.cli.importing.objects import QuotaSpec
from fairshare.cli.importing.translation import Amounts, Draft, Scope, Translation, about
from fairshare.cluster.objects.accelerators import is_accelerator
from fairshare.cluster.objects.quantity import parse_amount
from fairshare.cluster.records import Labels, Node
from fairshare.errors import InputError

_MOST_QUOTAS = 256 * 64  # of one queue; Kueue allows no more flavors, nor resources in each
_NEARLY_ALL = 0.9  # of a node's CPU and memory; a quota leaves out what DaemonSets take


class _Quota(NamedTuple):
    flavor: str
    scope: Scope
    nominal: int
    borrowing_limit: int | None = None
    lending_limit: int | None = None


class Quotas:
    """`add` takes each team's quotas, and `settle` then fills in all the teams."""

    def __init__(self, result: Translation, flavors: Mapping[str, Labels], nodes: Collection[Node]) -> None:
        self._result, self._flavors, self._has_nodes = result, flavors, bool(nodes)
        self._nodes = {labels: [n for n in nodes if set(labels) <= n.labels.items()] for labels in flavors.values()}
        self._whole = {labels: _whole_of(chosen) for labels, chosen in self._nodes.items() if labels and chosen}
        self._quotas: dict[str, list[_Quota]] = defaultdict(list)  # by team
        self._incomplete: set[str] = set()  # the teams that have a quota in a flavor that was not found

    def add(self, team: Draft, spec: QuotaSpec) -> None:
        flavors = [flavor for group in spec.resource_groups or () for flavor in group.flavors]
        written = [(str(flavor.name), each) for flavor in flavors for each in flavor.resources]
        if len(written) > _MOST_QUOTAS:
            raise InputError(f"{team}: it has more than {_MOST_QUOTAS} quotas")
        if twice := [key for key, count in Counter((name, each.name) for name, each in written).items() if count > 1]:
            raise InputError(f"{team}: the flavor {twice[0][0]} has two quotas of {twice[0][1]}; remove one")
        for flavor, each in written:
            with about(team):
                nominal = parse_amount(each.name, each.nominal_quota)
                limits = (each.borrowing_limit, each.lending_limit)
                borrowing, lending = (None if limit is None else parse_amount(each.name, limit) for limit in limits)
            if not self._result.is_known(team, each.name):
                continue
            if flavor in self._flavors:
                scope = Scope(self._flavors[flavor], each.name)
                self._quotas[team.name].append(_Quota(flavor, scope, nominal, borrowing, lending))
            else:
                self._incomplete.add(team.name)
                self._result.warn(team, f"the ResourceFlavor {flavor} was not found, so its quotas are left out")

    def accelerators(self, team: str) -> int:
        return sum(each.nominal for each in self._quotas[team] if is_accelerator(each.scope.resource))

    def settle(self) -> None:
        teams = self._result.teams.values()
        holders: dict[Scope, set[str]] = defaultdict(set)
        for team in teams:
            for each in self._quotas[team.name]:
                holders[each.scope] |= {team.name} if each.nominal else set()
        # A Cohort's quota comes on top of its members'.
        below: dict[str, Counter[tuple[str, Scope]]] = defaultdict(Counter)
        owned: dict[str, Counter[tuple[str, Scope]]] = defaultdict(Counter)
        for team in teams:
            if team.origin == "ClusterQueue":
                team.owns = dict(self._owned(team, holders))
            for above in self._result.path(team):
                for each in self._quotas[team.name]:
                    below[above.name][each.flavor, each.scope] += each.nominal
                    owned[above.name][each.flavor, each.scope] += each.nominal * (each.scope.labels in team.owns)
        for team in teams:
            own = {(each.flavor, each.scope): each for each in self._quotas[team.name]}
            whole = [own.get(key, _Quota(*key, 0))._replace(nominal=sum_) for key, sum_ in below[team.name].items()]
            self._set_maximum(team, whole)
            self._set_minimum(team, whole, owned[team.name])
            if flavors := ", ".join(_partly_overlapping(whole)):
                self._result.warn(
                    team,
                    f"a node can be in several of the flavors {flavors}, so their maximums include each other's "
                    "quotas, and one pod can count towards several minimums. To keep them apart, give the flavors "
                    "different values of one node label",
                )
            if team.origin == "ClusterQueue" and team.name not in self._incomplete:
                team.maximum |= dict.fromkeys(_closed_to(whole, holders), 0)

    def _owned(self, team: Draft, holders: Mapping[Scope, set[str]]) -> Iterator[tuple[Labels, bool]]:
        """The labels of the nodes of which this queue's quota is the whole, and whether it lends any of that."""
        quotas = self._quotas[team.name]
        for labels in sorted({each.scope.labels for each in quotas} & self._whole.keys()):
            whole = self._whole[labels]
            here = [each for each in quotas if each.scope.labels == labels and each.scope.resource in whole]
            if any(sum(q.nominal for q in here if q.scope.resource == name) < whole[name] for name in whole):
                continue
            nodes = {node.name for node in self._nodes[labels]}
            others = (scope for scope, teams in holders.items() if scope.resource in whole and teams - {team.name})
            if not any(node.name in nodes for scope in others for node in self._nodes[scope.labels]):
                yield labels, any(each.lending_limit != 0 for each in here)

    def _set_minimum(self, team: Draft, quotas: list[_Quota], owned: Mapping[tuple[str, Scope], int]) -> None:
        if team.origin == "Cohort" and not (team.parent or self._quotas[team.name]):
            return  # its members' minimums say all there is
        usable = [each.scope for each in quotas if team.maximum.get(each.scope) != 0]
        # A minimum counts the pods on owned nodes too, so it includes their quotas. Those alone need no minimum.
        nominal = [(each.scope, each.nominal) for each in quotas]
        not_owned = [each.scope for each in quotas if each.nominal > owned[each.flavor, each.scope]]
        team.minimum = self._result.guaranteed(team, _sums(not_owned, nominal, Scope.includes), usable)
        kept = {
            each: each.nominal - each.lending_limit
            for each in quotas
            if each.lending_limit is not None and each.lending_limit < each.nominal
        }
        amounts = [(each.scope, amount) for each, amount in kept.items()]
        not_in_owns = [scope for scope, _ in amounts if team.owns.get(scope.labels, True)]
        team.unlent = self._result.guaranteed(team, _sums(not_in_owns, amounts, Scope.includes), usable)
        not_kept = {each.scope for each in quotas if each.nominal > kept.get(each, 0)}
        if any(scope != other and scope.includes(other) for scope in team.unlent for other in not_kept):
            self._result.warn(
                team,
                "what a lendingLimit keeps free is also used up by the team's pods in flavors with more labels; "
                "give the entry with `lend: false` a nodeSelector that leaves those out",
            )
        if team.minimum:
            why = "is not all of some labelled nodes" if self._has_nodes else "has no nodes to be compared with"
            self._result.warn(
                team,
                f"a nominalQuota {why}, so it becomes a minimum, which is part of the share. To have it on top of the "
                "share, label nodes for the team and put them under `owns`",
            )

    def _set_maximum(self, team: Draft, quotas: list[_Quota]) -> None:
        # With no cohort above it, there is nobody to borrow from.
        unlimited = [each.scope for each in quotas if team.parent and each.borrowing_limit is None]
        ceilings = [(each.scope, each.nominal + bool(team.parent) * (each.borrowing_limit or 0)) for each in quotas]
        # Pods no longer get a flavor's node selector, so only a total for all nodes limits them outside the flavors.
        scopes = {Scope(labels, each.scope.resource) for each in quotas for labels in (each.scope.labels, ())}
        limited = [scope for scope in scopes if not any(map(scope.overlaps, unlimited))]
        team.maximum = _sums(limited, ceilings, Scope.overlaps)


def _whole_of(nodes: list[Node]) -> dict[str, float]:
    """The least quota that stands for all of these nodes: their accelerators, or else their CPU and memory."""
    offered: Counter[str] = Counter()
    for node in nodes:
        offered.update(node.allocatable)
    accelerators = {resource: float(amount) for resource, amount in offered.items() if is_accelerator(resource)}
    return accelerators or {resource: _NEARLY_ALL * offered[resource] for resource in ("cpu", "memory")}


def _sums(scopes: Iterable[Scope], amounts: list[tuple[Scope, int]], adds: Callable[[Scope, Scope], bool]) -> Amounts:
    """For each scope, the sum of the amounts that it `adds`.

    Kueue charges a pod to one flavor, but a Team's limit counts all pods on its nodes. So a maximum adds each flavor
    whose pods may run there, and a minimum each flavor whose pods must.
    """
    by_resource = defaultdict(list)
    for scope, amount in amounts:
        by_resource[scope.resource].append((scope, amount))
    return {
        scope: sum(amount for other, amount in by_resource[scope.resource] if adds(scope, other)) for scope in scopes
    }


def _partly_overlapping(quotas: list[_Quota]) -> list[str]:
    """The flavors that can share nodes with another, though neither includes the other."""

    def partly(one: Scope, other: Scope) -> bool:
        return one.overlaps(other) and not (one.includes(other) or other.includes(one))

    scopes = {each.scope for each in quotas}
    others = _sums(scopes, [(scope, 1) for scope in scopes], partly)
    return sorted({each.flavor for each in quotas if others[each.scope]})


def _closed_to(quotas: list[_Quota], scopes: Collection[Scope]) -> Iterator[Scope]:
    """The other queues' accelerators that Kueue keeps this queue from, where labels show that none is its own."""
    for scope in scopes:
        if is_accelerator(scope.resource):
            own = [each.scope for each in quotas if each.scope.resource == scope.resource]
            if not own:
                yield Scope((), scope.resource)
            elif not any(map(scope.overlaps, own)):
                yield scope
