"""The sentences of an explanation about a namespace's teams, limits and past use."""

from collections.abc import Iterable, Iterator

from fairshare.reports.amounts import as_quantity
from fairshare.reports.limit_rows import LimitState, effective_weight, limits_of
from fairshare.reports.team_rows import team_standings
from fairshare.shares.plan import Plan


def on_tree(namespace: str, resource: str, plan: Plan) -> Iterator[str]:
    parts, teams = [], team_standings(plan, namespace)[::-1]
    if teams:
        running, share = (as_quantity(resource, each.get(resource, 0)) for each in (teams[0].running, teams[0].share))
        above = "".join(f", in {team.name}" for team in teams[1:])
        parts.append(
            f"Its namespace is in team {teams[0].name}{above}. That team uses {running} of its {share} {resource}."
        )
    parts += on_limits(limits_of(namespace, plan))
    tree = plan.demand.hierarchy
    own = tree.teams + plan.tenant_index[namespace]
    for index in (own, *tree.above(own)):
        if (lowered := effective_weight(plan, index)) and lowered < tree.weight[index]:
            parts.append(
                f"Past use lowers the weight of {tree.owners[index]} from {tree.weight[index]:g} to {lowered:g}."
            )
    if parts:
        yield " ".join(parts)


def on_limits(limits: Iterable[LimitState]) -> Iterator[str]:
    return (f"{limit.owner.capitalize()}'s {limit} binds." for limit in limits if limit.binds)
