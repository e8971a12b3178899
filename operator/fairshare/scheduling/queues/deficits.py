"""Deficits: how far each tenant is behind its share, added up over time.

A share can be a fraction of a pod, but only whole pods run. Tenants take turns by their deficits, so that each gets its
share on average.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import product

from fairshare.cluster.records import Pod, Shape
from fairshare.cluster.teams.users import is_user, namespace_of
from fairshare.scheduling import durations
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.scheduling.queues.entry import Entry
from fairshare.shares.plan import SLACK


@dataclass(slots=True)
class Deficit:
    shape: Shape  # of the entry that it was last measured by
    amount: float  # how much of the resource that entry requests
    as_of: float
    owed: float = 0.0  # resource-seconds
    turn: float = durations.TURNS.shortest
    left: float = 0.0  # how many more such entries are within the share; negative above it
    waits: bool = False  # such an entry is waiting
    waited: float = 0.0  # when one last waited near the share

    @property
    def is_over(self) -> bool:
        """Whether one such running entry puts the tenant above its share."""
        return -1 < self.left < -SLACK

    def advance(self, now: float) -> None:
        """Adds the time since `as_of`, in which `left` has not changed.

        A deficit changes while its tenant is less than one entry above or below its share. Further from the share, the
        entry's tier decides the order, and the tenant only works off a debt.
        """
        change, self.as_of = max(now - self.as_of, 0) * self.amount, now
        if self.is_over or (self.waits and abs(self.left) < 1 - SLACK):
            self.owed += change * self.left
        elif self.owed < 0:
            self.owed = min(self.owed + change * min(max(self.left, 0), 1), 0)


@dataclass
class Deficits:
    by_tenant: dict[tuple[str, str], Deficit] = field(default_factory=dict)  # by tenant and resource

    def seconds(self, tenant: str, resource: str, amount: float) -> float:
        """The deficit as a time: how long the tenant could run `amount` of the resource before it is owed nothing."""
        return deficit.owed / amount if (deficit := self.by_tenant.get((tenant, resource))) else 0.0

    def has_turn(self, entry: Entry) -> bool:
        deficit = self.by_tenant.get((entry.tenant, entry.entitlement.resource))
        return deficit is not None and deficit.owed >= deficit.turn * entry.amount

    def advance(self, now: float) -> None:
        for deficit in self.by_tenant.values():
            deficit.advance(now)

    def charge(self, pod: Pod, node: str, nodes: NodeTable, now: float) -> None:
        """Charges a pod that has passed the filter from now on. A short pod may end before any cycle has seen it."""
        for tenant, (resource, amount) in product(filter(None, (pod.namespace, pod.user)), pod.shape.request):
            deficit = self.by_tenant.get((tenant, resource))
            if deficit and nodes.state.pool_of.get(node) in nodes.entitlement(tenant, deficit.shape).pools:
                deficit.advance(now)
                deficit.left -= amount / deficit.amount

    def measure(self, entries: Collection[Entry], nodes: NodeTable, now: float) -> None:
        """Notes how far each tenant's running pods are from its share, which holds until a pod starts or ends."""
        near = dict[tuple[str, str], Entry]()
        for entry in (each for each in entries if abs(each.left) < 1 - SLACK):
            if entry.amount > near.setdefault(key := (entry.tenant, entry.entitlement.resource), entry).amount:
                near[key] = entry
        # If a larger running entry puts the tenant above its share, charge that entry instead of the waiting one.
        for key, deficit in self.by_tenant.items():
            if key in near and deficit.amount > near[key].amount and _left(key[0], deficit, nodes) < -SLACK:
                del near[key]
        # A new tenant starts with the smallest deficit of the others, so it neither jumps ahead nor waits a long time.
        least: dict[str, float] = {}
        for key, entry in near.items():
            if other := self.by_tenant.get(key):
                waited = max(other.owed / other.amount / max(entry.left % 1, 0.01), 0.0)
                least[_rivals(key[0])] = min(waited, least.get(_rivals(key[0]), waited))
        for key, entry in near.items():
            shape = entry.pod_sets[0].key.shape
            at_first = least.get(_rivals(key[0]), 0.0) * max(entry.left, 0) * entry.amount
            deficit = self.by_tenant.setdefault(key, Deficit(shape, entry.amount, now, at_first))
            deficit.shape, deficit.amount, deficit.left = shape, entry.amount, entry.left
            deficit.waits, deficit.waited = True, now
        far = self.by_tenant.keys() - near.keys()
        waiting = {(entry.tenant, entry.pod_sets[0].key.shape, entry.amount) for entry in entries} if far else set()
        for tenant, resource in far:
            deficit = self.by_tenant[tenant, resource]
            if is_managed := namespace_of(tenant) in nodes.state.weights:
                deficit.left = _left(tenant, deficit, nodes)
                deficit.waits = (tenant, deficit.shape, deficit.amount) in waiting
            is_settled = not deficit.is_over and deficit.owed >= 0
            if not is_managed or (is_settled and now > deficit.waited + durations.TURNS.deficit_kept):
                del self.by_tenant[tenant, resource]

    def cut_turn_short(self, victim: Pod, nodes: NodeTable, now: float) -> None:
        """Lengthens the turn of a tenant whose pod is evicted.

        Its next turn comes later and lasts longer, so that even a long job eventually finishes.
        """
        entitlement = nodes.entitlement(victim.namespace, victim.shape)
        new = Deficit(victim.shape, entitlement.amount, now)
        deficit = self.by_tenant.setdefault((victim.namespace, entitlement.resource), new)
        deficit.turn, deficit.waited = max(2 * deficit.turn, (now - (victim.started or now)) / 2), now


def _rivals(tenant: str) -> str:
    """Names those whom a tenant takes turns with: the users of its namespace, or else all namespaces."""
    return namespace_of(tenant) if is_user(tenant) else ""


def _left(tenant: str, deficit: Deficit, nodes: NodeTable) -> float:
    entitlement = nodes.entitlement(tenant, deficit.shape)
    return (entitlement.share - entitlement.used(nodes.state.totals(tenant))) * entitlement.amount / deficit.amount
