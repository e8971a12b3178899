"""The rule of placement: a pod may take room unless a namespace further below its share needs that room now.

Rivals need as many pods as would bring them up to the asker's level. While a pool has slots for those and for
the asker, nobody is refused. Whoever is lowest in a pool has no rival there, so room never stays idle.
"""

import numpy as np

from fairshare.cluster.demand import Floats, Mask
from fairshare.seating.claims import OFF_PLAN, Claim, Claims
from fairshare.seating.holds import Held
from fairshare.seating.room import Indexes, Room, slots

MOST_RIVALS = 512  # the lowest; those behind them are assumed to be alike
_NODES_SAMPLED = 600  # for a first look, which settles it when room is plentiful
_MOST_NAMED = 48  # rivals tried node by node


def contest(
    asker: Claim, nodes: Indexes, here: Floats, held: Held, room: Room, claims: Claims
) -> list[tuple[Claim, Mask]]:
    """The rivals that the asker must leave nodes to, each with those of `nodes`.

    `here` is [resources, nodes], the room that no hold covers. The asker fits in it.
    """
    node_pool = room.pool[nodes]
    asked = np.bincount(node_pool, minlength=len(room.pool_names)) > 0
    asker_level = np.where(asker.planned_left(room.pool_index) > 0, asker.level, max(asker.level, OFF_PLAN))
    highest = float(asker_level[asked].max())
    levels = claims.others(asker.namespace)
    rows = np.flatnonzero(levels < highest)
    if not rows.size:
        return []

    # The scheduler may know of room that we have not yet seen come free.
    request = asker.entitlement.request[:, None]
    most, total = (np.maximum(amounts, request * asked) for amounts in room.by_pool())
    fits = claims.open[rows]
    for amounts, on_one_node in zip(claims.request[rows].T, most, strict=True):
        fits &= amounts[:, None] <= on_one_node
    present = np.flatnonzero(fits @ asked)
    if not present.size:
        return []
    lowest = present[np.argsort(levels[rows[present]], kind="stable")[:MOST_RIVALS]]
    rows = rows[lowest]
    needed = _needs(claims, rows, highest, fits[lowest], total)
    level = levels[rows, None]
    needed *= np.where(claims.planned[rows] > 0, level, np.maximum(level, OFF_PLAN)) < asker_level

    # Free amounts add up over a pool even where no pod fits, so count slots: for the rivals' average pod.
    count = needed.sum(axis=0)
    average = np.maximum(claims.request[rows].T @ needed / np.maximum(count, 1e-12), 1e-18)  # [resources, pools]
    count *= asked * (present.size / rows.size)
    sample = slice(None, None, len(nodes) // _NODES_SAMPLED + 1)
    at_least = np.bincount(
        node_pool[sample], _slots_of_each(here[:, sample], average[:, node_pool[sample]]), len(count)
    )
    most_taken = np.ceil((request / average * (average > 1e-18)).max(axis=0))
    doubtful = (count > 0) & (count + most_taken > at_least)
    if not doubtful.any():
        return []

    which = np.flatnonzero(doubtful[node_pool])
    here, node_pool = here[:, which], node_pool[which]
    slots_here = _slots_of_each(here, average[:, node_pool])
    everywhere = np.flatnonzero(doubtful[room.pool])
    free = room.free.copy()
    free[:, held.nodes] = np.maximum(free[:, held.nodes] - claims.request[held.rows].T, 0)
    # Room can be freed, or taken by a pod whose node we guessed, before we see it: believe the larger count.
    in_pool = np.maximum(
        np.bincount(
            room.pool[everywhere], _slots_of_each(free[:, everywhere], average[:, room.pool[everywhere]]), len(count)
        ),
        np.bincount(node_pool, slots_here, len(count)),
    )
    taken = slots_here - _slots_of_each(here - request, average[:, node_pool])
    short = taken > (in_pool - count + 1e-9)[node_pool]

    lost = []
    after = here - request
    for _ in range(_MOST_NAMED):
        stakes = needed @ np.bincount(node_pool[short], minlength=len(count))
        if not stakes.any():
            break
        index = int((stakes > 0).argmax())
        theirs = claims.request[rows[index]]
        harmed = short & (needed[index, node_pool] > 0) & (slots(here, theirs) > slots(after, theirs))
        needed[index] = 0
        if harmed.any():
            among_nodes = np.zeros(len(nodes), dtype=bool)
            among_nodes[which[harmed]] = True
            lost.append((claims.at([rows[index]])[0], among_nodes))
            short &= ~harmed
    return lost


def _needs(claims: Claims, rows: Indexes, level: float, fits: Mask, free: Floats) -> Floats:
    """[rows, pools] the pods that would bring each rival up to a level: by the plan where they fit, else anywhere."""
    pods = np.clip(np.ceil(level * claims.share[rows] - claims.used[rows] - 0.5), 1, claims.waiting[rows])
    most = np.floor(((free + 1e-6) / np.maximum(claims.request[rows], 1e-18)[:, :, None]).min(axis=1)) * fits
    by_plan = np.minimum(claims.planned[rows], most)
    by_plan *= np.minimum(1, pods / np.maximum(by_plan.sum(axis=1), 1e-12))[:, None]
    spare = most - by_plan
    rest = pods - by_plan.sum(axis=1)
    needed: Floats = (
        by_plan + spare * (np.minimum(1, rest / np.maximum(spare.sum(axis=1), 1e-12)) * (rest > 1e-6))[:, None]
    )
    return needed


def _slots_of_each(free: Floats, request: Floats) -> Floats:
    """As `slots`, with a request for each node."""
    fitting: Floats = np.floor(((free + 1e-6) / request).min(axis=0) + 1e-9)
    return fitting
