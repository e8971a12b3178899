"""The share, usage and demand of each user of a namespace."""

from msgspec import Struct

from fairshare.cluster.named_bounds import NO_LABEL
from fairshare.cluster.teams.users import short_name
from fairshare.reports.amounts import Figures, figures_of, in_units, shown_of
from fairshare.reports.limit_states import effective_weight
from fairshare.shares.plan import Plan


class UserReport(Struct, frozen=True, rename="camel", omit_defaults=True):
    name: str  # the label's value; empty for the pods without the label
    share: Figures
    running: Figures
    waiting: Figures
    maximum: Figures = {}
    effective_weight: float | None = None

    @property
    def title(self) -> str:
        return self.name or NO_LABEL

    def resource(self, of_namespace: str) -> str:
        return shown_of(self.running | self.waiting, of_namespace)


def user_reports(namespace: str, plan: Plan) -> list[UserReport]:
    leaves, resources = plan.leaves, plan.demand.resources
    reports = []
    for user in plan.demand.tenants[plan.tenant_index[namespace]].users:
        index = leaves.tenant_index[user.name]
        # Only resources that nodes offer are shown, since a pod can name any number of others.
        running, waiting = (
            in_units(item for item in amounts.items() if item[0] in resources)
            for amounts in (user.running, user.waiting)
        )
        reports.append(
            UserReport(
                short_name(user.name),
                figures_of(resources, leaves.total_share[index]),
                running,
                waiting,
                in_units((bound.resource, bound.amount) for bound in user.bounds),
                effective_weight(leaves, leaves.demand.tree.teams + index),
            )
        )
    return reports
