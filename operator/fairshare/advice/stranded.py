"""Devices that pods wait for, and that stay idle for lack of CPU or memory beside them."""

import math
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from fairshare.advice.resizing import free_room, with_node_infos
from fairshare.advice.what_if import WhatIf, used_up
from fairshare.cluster.matching.node_filters import allows
from fairshare.cluster.objects.accelerators import WHOLE_SUFFIX
from fairshare.cluster.objects.quantity import in_base_units
from fairshare.cluster.pools.demand import Floats, Mask, as_rows
from fairshare.cluster.pools.grouping import Pool
from fairshare.cluster.snapshot import Snapshot
from fairshare.shares.plan import SLACK


@dataclass(frozen=True)
class Stranded:
    pool: str
    device: str
    lacks: list[str]
    idle: float  # devices idle now, on nodes where waiting pods would fit but for `lacks`
    gain: float  # how many more would be shared out if the pool had plenty of what it lacks


def stranded_devices(what_if: WhatIf) -> list[Stranded]:
    found = []
    candidates = sorted(_candidates(what_if), key=lambda each: -max(each.gain, each.idle))
    pools = {pool.name: pool for pool in what_if.plan.demand.pools}
    for each in what_if.shortlist(candidates, "pools with idle devices", "the rest have fewer"):
        plenty = _with_plenty(what_if, pools[each.pool], each.lacks)
        if after := what_if.solve(plenty, f"more {' and '.join(each.lacks)} in {each.pool}"):
            gain = max(what_if.gain(after).amounts.get(each.device, 0.0), 0.0)
            if gain or each.idle:
                idle = round(in_base_units(each.device, each.idle), 2)
                idle, gain = int(idle) if idle.is_integer() else idle, in_base_units(each.device, gain)
                found.append(Stranded(each.pool, each.device, each.lacks, idle, gain))
    return sorted(found, key=lambda each: (-round(each.gain, 2), -each.idle))


def _candidates(what_if: WhatIf) -> list[Stranded]:
    """The pools that may have stranded devices, each with an upper bound on its gain."""
    plan, demand = what_if.plan, what_if.plan.demand
    devices = what_if.devices
    waits = np.array([workload.waiting > 0 for workload in demand.workloads], dtype=bool)
    rows = np.flatnonzero((waits | (what_if.unmet > 0)) & demand.request[:, devices].any(axis=1))
    placements = [demand.workloads[row].shape.placement for row in rows.tolist()]
    full, unshared = used_up(plan), demand.capacity - demand.unlent - plan.share.sum(axis=0)
    candidates = []
    for index, pool in enumerate(demand.pools):
        columns = np.flatnonzero(devices & (demand.capacity[index] > 0) & demand.request[rows].any(axis=0))
        if not columns.size:
            continue
        open_to = {placement: allows(placement, pool.sample) for placement in set(placements)}
        largest = what_if.largest_offer[index]
        allowed = rows[[open_to[placement] for placement in placements]]
        allowed = allowed[(demand.request[allowed] <= largest)[:, devices].all(axis=1)]
        free = as_rows([free_room(what_if.state, o.node) for o in pool.node_infos if o.node.usable], demand.resources)
        repeated = pool.sample.devices.repeated if pool.sample.devices else frozenset()
        has_parts = any(resource.endswith(WHOLE_SUFFIX) for resource in pool.capacity)
        for column in columns.tolist():
            if has_parts and demand.resources[column] in repeated:  # it counts allocations, which are not idle devices
                continue
            asking = allowed[demand.request[allowed, column] > 0]
            idle, lacks = _idle_now(np.maximum(free, 0), demand.request[asking[waits[asking]]], devices, column)
            if (left := float(unshared[index, column])) > SLACK:
                # A pod that already has a share could also move here, and leave its devices elsewhere to one that
                # waits.
                users = (demand.request[:, column] > 0) & demand.eligible[:, index]
                if what_if.unmet[demand.request[:, column] > 0].any():
                    lacks |= full[index] & demand.request[users].any(axis=0)
                lacks |= (demand.request[asking[what_if.unmet[asking] > 0]] > largest).any(axis=0)
            if names := [demand.resources[each] for each in np.flatnonzero(lacks & ~devices).tolist()]:
                candidates.append(Stranded(pool.name, demand.resources[column], names, idle, left))
    return candidates


def _idle_now(free: Floats, requests: Floats, devices: Mask, column: int) -> tuple[int, Mask]:
    """The number of free devices on nodes where only other resources keep the requests out, and those resources."""
    idle, lacks = 0, np.zeros(len(devices), dtype=bool)
    requests = np.unique(requests, axis=0)
    rooms, counts = np.unique(free[free[:, column] > 0], axis=0, return_counts=True)
    for room, count in zip(rooms, counts.tolist(), strict=True):
        short = requests > room
        short = short[~short[:, devices].any(axis=1)]
        if len(short) and short.any(axis=1).all():
            idle += int(room[column]) * count
            lacks |= short[short.sum(axis=1).argmin()]
    return idle, lacks


def _with_plenty(what_if: WhatIf, pool: Pool, resources: list[str]) -> Snapshot:
    """A snapshot where the pool has plenty of these resources. Only its offers change, so it stays one pool."""
    demand = what_if.plan.demand
    asked = {resource: demand.request[:, demand.resources.index(resource)] for resource in resources}
    more = {r: math.ceil(max(each.max(), demand.wanted @ each / len(pool.node_infos))) for r, each in asked.items()}
    return with_node_infos(
        what_if.snapshot,
        (
            replace(info, amounts=info.amounts | {r: info.amounts.get(r, 0) + extra for r, extra in more.items()})
            for info in pool.node_infos
        ),
    )
