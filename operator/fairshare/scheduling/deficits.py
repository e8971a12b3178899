"""Deficits: how far each tenant is behind its share, added up over time.

A share can be a fraction of a pod, but only whole pods run. Tenants take turns by their deficits, so that each gets its
share on average.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from fairshare.cluster.records import Pod, Shape
from fairshare.scheduling import durations
from fairshare.scheduling.entry import Entry
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.shares.plan import SLACK

TURN_SECONDS = durations.TURNS.shortest


@dataclass(slots=True)
class Deficit:
    shape: Shape  # of the entry that it was last measured by
    amount: float  # how much of the resource that entry requests
    waited: float  # when the tenant last had such an entry waiting
    owed: float = 0.0  # resource-seconds
    turn: float = TURN_SECONDS


@dataclass
class Deficits:
    by_tenant: dict[tuple[str, str], Deficit] = field(default_factory=dict)  # by tenant and resource

    def seconds(self, tenant: str, resource: str, amount: float) -> float:
        """The deficit as a time: how long the tenant could run `amount` of the resource before it is owed nothing."""
        return deficit.owed / amount if (deficit := self.by_tenant.get((tenant, resource))) else 0.0

    def has_turn(self, entry: Entry) -> bool:
        deficit = self.by_tenant.get((entry.tenant, entry.entitlement.resource))
        return deficit is not None and deficit.owed >= deficit.turn * entry.amount

    def pass_time(self, entries: Iterable[Entry], nodes: NodeTable, seconds: float, now: float) -> None:
        """Updates the deficits for the `seconds` that have passed.

        A deficit builds up only while its tenant is less than one entry above or below its share. Further from the
        share, the entry's tier decides the order.
        """
        near = dict[tuple[str, str], Entry]()
        for entry in (each for each in entries if abs(each.left) < 1 - SLACK):
            if entry.amount > near.setdefault(key := (entry.tenant, entry.entitlement.resource), entry).amount:
                near[key] = entry
        # If a larger running entry puts the tenant above its share, charge that entry instead of the waiting one.
        for key, deficit in self.by_tenant.items():
            if key in near and deficit.amount > near[key].amount and _left(key[0], deficit, nodes) < -SLACK:
                del near[key]
        # A new tenant starts with the smallest deficit of the others, so it neither jumps ahead nor waits a long time.
        others = ((self.by_tenant[key], entry.left % 1) for key, entry in near.items() if key in self.by_tenant)
        waited = max(min((each.owed / each.amount / max(part, 0.01) for each, part in others), default=0.0), 0.0)
        for key, entry in near.items():
            shape = entry.pod_sets[0].key.shape
            at_first = waited * max(entry.left, 0) * entry.amount
            deficit = self.by_tenant.setdefault(key, Deficit(shape, entry.amount, now, at_first))
            deficit.shape, deficit.amount, deficit.waited = shape, entry.amount, now
            deficit.owed += seconds * entry.left * entry.amount
        for key in self.by_tenant.keys() - near.keys():
            if key[0] not in nodes.state.weights or self._settle(key[0], self.by_tenant[key], nodes, seconds, now):
                del self.by_tenant[key]

    def cut_turn_short(self, victim: Pod, nodes: NodeTable, now: float) -> None:
        """Lengthens the turn of a tenant whose pod is evicted.

        Its next turn comes later and lasts longer, so that even a long job eventually finishes.
        """
        entitlement = nodes.entitlement(victim.namespace, victim.shape)
        new = Deficit(victim.shape, entitlement.amount, now)
        deficit = self.by_tenant.setdefault((victim.namespace, entitlement.resource), new)
        deficit.turn, deficit.waited = max(2 * deficit.turn, (now - (victim.started or now)) / 2), now

    @staticmethod
    def _settle(tenant: str, deficit: Deficit, nodes: NodeTable, seconds: float, now: float) -> bool:
        """Updates the deficit of a tenant that has no waiting entry near its share.

        The tenant is still charged for a running entry that puts it above its share. Returns whether the deficit can be
        forgotten.
        """
        left = _left(tenant, deficit, nodes)
        if running := -1 < left < -SLACK:
            deficit.owed += seconds * left * deficit.amount
        elif deficit.owed < 0:
            deficit.owed = min(deficit.owed + seconds * deficit.amount * min(max(left, 0), 1), 0)
        return not running and deficit.owed >= 0 and now > deficit.waited + durations.TURNS.deficit_kept


def _left(tenant: str, deficit: Deficit, nodes: NodeTable) -> float:
    entitlement = nodes.entitlement(tenant, deficit.shape)
    return (entitlement.share - entitlement.used(nodes.state.totals(tenant))) * entitlement.amount / deficit.amount
