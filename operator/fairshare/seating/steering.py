"""Which of the pools that a pod may take it should take."""

import numpy as np

from fairshare.cluster.demand import Floats, Mask
from fairshare.cluster.pools import is_device
from fairshare.seating.claims import Claim, Claims
from fairshare.seating.room import Indexes, Room
from fairshare.shares.plan import SLACK, Plan

BEST = 10  # the highest score that an extender may give
_WHOLE_NODE = 7
_FALLBACK = 6
_WASTES_DEVICES = 5
_NEEDED_BY_OTHERS = 2


class Steering:
    def __init__(self, plan: Plan) -> None:
        devices = np.array([is_device(resource) for resource in plan.demand.resources], dtype=bool)
        self._has_device = (plan.demand.capacity > 0) & devices  # [pools, resources]
        self._reaches = plan.reaches
        self._scarce = plan.scarce

    def scores(self, claim: Claim, pools: Indexes, contested: bool, room: Room, claims: Claims) -> Floats:
        """[all pools] from 0 to BEST. Uncontested, pools that are as good score alike, so a pod's own wishes decide."""
        wasteful = self._has_device[pools] @ (claim.entitlement.request == 0)
        if contested:
            left = claim.planned_left(room.pool_index)[pools]
            score = np.where(left > 0, _FALLBACK, _FALLBACK - _NEEDED_BY_OTHERS) * ~wasteful + wasteful * (left > 0)
            # Where the plan has a whole pod, fill its pools evenly. Else round towards the pool with most to spare.
            whole = left > 1 - SLACK
            urge = np.where(whole, 4 + left / np.maximum(claim.entitlement.planned[pools], 1), left > 0)
            if not (whole & ~wasteful).any():
                urge = urge + _spare(claim, room, claims)[pools]
            score[(urge - 8 * wasteful).argmax()] = BEST
        else:
            score = BEST - _WASTES_DEVICES * wasteful - _NEEDED_BY_OTHERS * self._needed(pools)
        scores = np.zeros(len(self._has_device))
        scores[pools] = score - score.min()
        return scores

    def harm(self, claim: Claim, room: Room, claims: Claims) -> Floats:
        """[all pools] how much the pod would be in others' way there. Only the differences that are worth a detour."""
        request, eligible = claim.entitlement.request, claim.entitlement.eligible
        harm: Floats = 2.0 * (self._has_device @ (request == 0))
        if not claim.entitlement.satisfied or claims.wanted_by_others(claim.namespace)[eligible].any():
            harm += (self._scarce @ (request > 0)) & (claim.planned_left(room.pool_index) == 0)
        elif (self._has_device @ (request > 0)).any():
            harm[eligible] += self._needed(np.flatnonzero(eligible))
        return harm

    def _needed(self, pools: Indexes) -> Mask:
        """[pools] by a workload that cannot use them all."""
        reaches = self._reaches[:, pools]
        return np.asarray(reaches[~reaches.all(axis=1)].any(axis=0))


def _spare(claim: Claim, room: Room, claims: Claims) -> Floats:
    """[pools] from -1 to 1: how much of the free room the plan has no waiting pod for."""
    resource = room.resources.index(claim.entitlement.resource)
    free = room.by_pool()[1][resource]
    spoken_for = claims.request[:, resource] @ claims.planned
    spare: Floats = (free - spoken_for) / np.maximum(free + spoken_for, 1)
    return spare


def packed(scores: Floats, claim: Claim, nodes: Indexes, room: Room) -> Floats:
    """[nodes] their pools' scores, with a device pod drawn to the fullest node of the best pools.

    The scheduler spreads pods, which would leave no node with all its devices free for a pod that needs them.
    """
    requested = [r for r in np.flatnonzero(claim.entitlement.request).tolist() if is_device(room.resources[r])]
    if not requested:
        return scores
    free, best = room.free[requested[0], nodes], scores == scores.max()
    in_use = free < room.offered[requested[0], nodes]
    if not (best & in_use).any():
        return scores
    among_best = np.where(in_use, np.where(free == free[best & in_use].min(), BEST, BEST - 1), _WHOLE_NODE)
    return np.where(best, among_best, np.minimum(scores, _WHOLE_NODE - 3))
