"""Which pods may be evicted for an entry.

A pod is always judged together with the pods that would end with it. Evictions cannot go round in circles, because room
moves only to a higher priority, to a minimum, from above a share to within one, or from a small pod to one many times
its size.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from fairshare.cluster.parsing.constraints import may_select
from fairshare.cluster.records import Pod
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.history import History
from fairshare.scheduling.placement.devices import frees_the_wrong_devices
from fairshare.scheduling.placement.nodes import slots
from fairshare.scheduling.preemption.departures import Departures
from fairshare.scheduling.preemption.eviction import CRITICAL_PRIORITY, Cause, Eviction
from fairshare.scheduling.queues.queued_entries import QueuedEntry
from fairshare.scheduling.rules import ReclaimRules
from fairshare.shares.limits import bounds_on
from fairshare.shares.plan import SLACK

SMALL = 0.25  # a pod up to this fraction of the waiting pod's size may be evicted even within its share


@dataclass(frozen=True, eq=False)
class Policy:
    queued: QueuedEntry
    decision: Decision
    history: History
    now: float
    preempts: bool  # whether the entry may preempt pods of lower priority
    reclaim: ReclaimRules | None  # None unless the entry may reclaim now
    reclaim_for_user: ReclaimRules | None = None  # the same, from the other users of its namespace

    @cached_property
    def _among_users(self) -> "Policy":
        """The same rules one level down the tree, where the tenants are the users of the entry's namespace."""
        assert self.queued.user
        return replace(self, queued=self.queued.user, reclaim=self.reclaim_for_user)

    def _is_another_users(self, pod: Pod) -> bool:
        first = self.queued.entry.first
        return self.queued.user is not None and pod.namespace == first.namespace and pod.user != first.user

    def evictions(self, victims: Sequence[Pod], gone: Departures) -> list[list[Eviction]] | None:
        """For each victim, the evictions of it and of the pods that end with it.

        Returns None if any victim may not be evicted once the earlier ones are gone.
        """
        found, state = [], self.decision.nodes.state
        resource, first = self.queued.entry.entitlement.resource, self.queued.entry.first
        for pod in sorted(victims, key=lambda pod: dict(pod.shape.request).get(resource, 0)):
            if pod in gone:
                continue
            if (cause := self.cause(pods := gone.ending_with(pod), gone)) is None:
                return None
            whole = len(pods) > 1 and (gang := state.gangs.of(pod)) is not None and gang.status.size > 1
            found.append([Eviction(p, first, cause, self.now, whole, self.queued.below_minimum) for p in pods])
            gone = gone.plus(pods)
        return found

    def cause(self, pods: list[Pod], gone: Departures) -> Cause | None:
        """Why these pods, which end together, may be evicted. None if they may not."""
        if self._is_another_users(pods[0]):
            return self._among_users.cause(pods, gone.by_user())
        if not (self.reclaim or pods[0].priority < self.queued.entry.first.priority):
            return None
        if not all(self._is_evictable(pod, gone) for pod in pods):
            return None
        resource = self.queued.entry.entitlement.resource
        like = max(pods, key=lambda pod: dict(pod.shape.request).get(resource, 0))
        if self.preempts and (cause := self.by_priority(pods, like, gone)) is not None:
            return cause
        if not (self.reclaim and all(map(self._may_reclaim, pods))):
            return None
        cause = self._by_reclaim(pods, like, gone)
        return None if cause is not Cause.MOVABLE and self._breaks_a_minimum(pods, gone) else cause

    def by_priority(self, pods: list[Pod], like: Pod, gone: Departures) -> Cause | None:
        """The cause, if the entry's priority lets it preempt the pods.

        Priority applies freely within a tenant and to unmanaged pods. From another tenant it takes only what that
        tenant runs beyond its share.
        """
        if self._is_another_users(like):
            return self._among_users.by_priority(pods, like, gone.by_user())
        entry = self.queued.entry
        if max(pod.priority for pod in pods) >= min(each.key.priority for each in entry.pod_sets):
            return None
        if gone.tenant_of(like) == entry.tenant:
            return Cause.OWN_LOWER_PRIORITY
        if like.namespace not in self.decision.nodes.state.weights:
            return Cause.LOWER_PRIORITY
        borrowed = gone.surplus(like) > gone.worth(like, pods) - 1 + SLACK
        return Cause.LOWER_PRIORITY if self.queued.due and borrowed and not self._breaks_a_minimum(pods, gone) else None

    def _by_reclaim(self, pods: list[Pod], like: Pod, gone: Departures) -> Cause | None:
        queued, over, worth = self.queued, gone.surplus(like), gone.worth(like, pods)
        if over > worth - SLACK and over > SLACK and (queued.within_share or queued.shut_out):
            # Prefer the pods of a user who is above their own share. Another user would only reclaim from that one.
            return Cause.PARTLY_BORROWED if like.user and gone.by_user().surplus(like) < SLACK else Cause.BORROWED
        on_a_minimum = any(self._stands_on_a_minimum(pod, gone) for pod in pods)
        if self._is_on_its_turn(like, pods, gone) and not on_a_minimum:
            return None
        small = len(pods) == 1 and self._is_small(like)
        if over > SLACK and queued.within_share:
            evens = gone.part_left(like, pods) >= min(queued.used / queued.entry.entitlement.share, 1) - SLACK
            if evens or small or (len(pods) > 1 and over >= worth / 2 - SLACK):
                return Cause.PARTLY_BORROWED
        # Only where past use counts do tenants that each want more than their share take turns by eviction.
        if over > SLACK and queued.shut_out and self.decision.nodes.plan.counts_past_use:
            return Cause.HAD_ITS_TURN
        if len(pods) == 1 and (queued.within_share or on_a_minimum) and self._can_move(like, gone):
            return Cause.MOVABLE
        if on_a_minimum:  # it is evicted even within its share, which its tenant can then reclaim elsewhere
            return Cause.ON_A_MINIMUM
        return Cause.IN_THE_WAY if small else None

    def _is_evictable(self, pod: Pod, gone: Departures) -> bool:
        state, pod_sets = self.decision.nodes.state, self.queued.entry.pod_sets
        needed_beside = (
            term.kind == "near" and may_select(term, pod) for each in pod_sets for term in each.key.constraints.terms
        )
        starting = pod.gang is not None and any(each.pod.gang == pod.gang for each in self.history.assumed.values())
        return not (
            pod.per_node
            or pod.terminating
            or pod in gone
            or pod.priority >= CRITICAL_PRIORITY
            or state.opted_out(pod)
            or self.history.refused.holds(pod.uid, self.now)
            or starting
            or any(needed_beside)
        )

    def _may_reclaim(self, pod: Pod) -> bool:
        assert self.reclaim
        return (
            pod.namespace != self.queued.entry.tenant
            and pod.is_replaced
            and pod.started is not None
            and self.now - pod.started >= self.reclaim.min_run_time
            and self.decision.nodes.state.is_shared(pod)
            and not frees_the_wrong_devices(pod, self.queued.entry.pod_sets[0].key.shape)
        )

    def _is_on_its_turn(self, like: Pod, pods: list[Pod], gone: Departures) -> bool:
        """Whether the pods are most of what their tenant runs, and its deficit still entitles it to run them."""
        entitlement = self.decision.nodes.entitlement(tenant := gone.tenant_of(like), like.shape)
        shut_out = gone.part_left(like, pods) * entitlement.share < gone.worth(like, pods) - SLACK
        owed = self.history.deficits.seconds(tenant, entitlement.resource, entitlement.amount)
        return shut_out and owed > 0 and gone.surplus(like) > SLACK

    def _is_small(self, pod: Pod) -> bool:
        """Whether the pod is small enough to be evicted for the entry even within its own share.

        Few nodes hold only borrowed pods, so a large pod needs this. The victim's replacement is then within its share,
        and may reclaim room itself.
        """
        entitlement = self.queued.entry.entitlement
        amount = dict(pod.shape.request).get(entitlement.resource, 0)
        return self.queued.within_share and 0 < amount <= SMALL * entitlement.amount

    def _can_move(self, pod: Pod, gone: Departures) -> bool:
        """Whether the plan puts the pod in another pool, where it has free room that the entry could not use."""
        decision, nodes = self.decision, self.decision.nodes
        entitlement, pool = nodes.entitlement(pod.namespace, pod.shape), nodes.pool[nodes.index[pod.node or ""]]
        tally = nodes.state.totals(pod.namespace).tallies.get(pod.shape)
        elsewhere = entitlement.eligible & ~self.queued.entry.pools
        if not (tally and elsewhere.any()) or pod.constraints.terms or pod.constraints.volumes:
            return False
        like_it = sum(other.shape == pod.shape for other in gone.of(pod.namespace))
        if tally.running.get(nodes.pool_names[pool], 0) - like_it - entitlement.planned[pool] <= SLACK:
            return False
        rivals = (decision.queued.of(e) for e in decision.entries.values() if e.left > SLACK and e.pools @ elsewhere)
        replaced = (each for each in gone if not each.terminating or each.shape == pod.shape)
        coming = sum(max(each.waiting, 0) for each in rivals if each.within_share) + sum(1 for _ in replaced)
        return bool(slots(decision.spare.amounts, entitlement.request) @ elsewhere[nodes.pool] > coming)

    def _stands_on_a_minimum(self, pod: Pod, gone: Departures) -> bool:
        """Whether the pod takes room that the plan gives to the entry's minimum.

        That is so if the pod's tenant is outside the minimum, and runs more than its own share in those pools.
        """
        queued, nodes = self.queued, self.decision.nodes
        state, plan, minimum = nodes.state, nodes.plan, queued.minimum
        if not (minimum and queued.claims_minimum) or minimum.bounds <= set(state.membership.of(pod.namespace).bounds):
            return False
        pools = minimum.pools & (queued.planned > SLACK)
        resource, inside = queued.entry.entitlement.resource, set(compress(nodes.pool_names, pools))

        def amount(each: Pod) -> int:
            return dict(each.shape.request).get(resource, 0) * (state.pool_of.get(each.node or "") in inside)

        tenant = plan.tenant_index.get(pod.namespace)
        planned = 0 if tenant is None else np.sum(plan.share[tenant, pools, nodes.resources.index(resource)])
        used = sum(state.totals(pod.namespace).usage.get(resource, {}).get(pool, 0) for pool in inside)
        used -= sum(map(amount, gone.of(pod.namespace)))
        return amount(pod) > 0 and bool(used - planned > SLACK * amount(pod))

    def _breaks_a_minimum(self, pods: list[Pod], gone: Departures) -> bool:
        """Whether evicting the pods would leave a minimum unmet, other than one that also covers the entry."""
        nodes, above = self.decision.nodes, self.decision.queued.above_minimum
        bounds = {b for pod in pods for b, _ in bounds_on(pod.namespace, pod.shape.request, "minimum", nodes.state)}
        return any(
            (lost := nodes.part_of(bound, pods)) and above(bound) - nodes.part_of(bound, gone) < lost * (1 - SLACK)
            for bound in bounds.difference(nodes.state.membership.of(self.queued.entry.first.namespace).bounds)
        )
