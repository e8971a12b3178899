"""The subprocess that turns snapshots into plans, so that solving never delays the extender and can be killed."""

import asyncio
import os
import pickle
import struct
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

from fairshare.cluster.pools.demand import in_order
from fairshare.cluster.pools.grouping import Pool
from fairshare.cluster.pools.user_demand import leaves_of
from fairshare.cluster.snapshot import Snapshot
from fairshare.errors import FairshareError
from fairshare.runtime import timers
from fairshare.runtime.pacing import Pacer
from fairshare.shares.plan import Plan, make_plan

_RECORDS_PER_MESSAGE = 16
_LENGTH = struct.Struct("!Q")


class Worker:
    def __init__(self, alpha: float) -> None:
        self._alpha = alpha
        self._process: asyncio.subprocess.Process | None = None
        self._sent = Snapshot({}, {})

    async def start(self) -> asyncio.subprocess.Process:
        if self._process is None or self._process.returncode is not None:
            self._sent = Snapshot({}, {})
            pipe = asyncio.subprocess.PIPE
            # One BLAS thread: the library counts the node's cores, not the container's limit.
            environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
            self._process = await asyncio.create_subprocess_exec(
                sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe, env=environment, limit=2**24
            )
        return self._process

    async def plan(self, snapshot: Snapshot) -> Plan:
        process = await self.start()
        assert process.stdin and process.stdout
        try:
            async with asyncio.timeout(timers.PLANS.solve):
                sent, self._sent = self._sent, snapshot
                pacer = Pacer()
                for message in (
                    *_changes("node_infos", sent.node_infos, snapshot.node_infos),
                    *_changes("tenants", sent.tenants, snapshot.tenants),
                    *_changes("teams", sent.teams, snapshot.teams),
                ):
                    process.stdin.write(_frame(message))
                    await process.stdin.drain()
                    await pacer.checkpoint()
                process.stdin.write(_frame(("plan", (self._alpha, snapshot.past))))
                (length,) = _LENGTH.unpack(await process.stdout.readexactly(_LENGTH.size))
                plan: Plan = pickle.loads(await process.stdout.readexactly(length))
        except (OSError, EOFError) as error:
            await self.stop()
            cause = f"took over {timers.PLANS.solve:g} s" if isinstance(error, TimeoutError) else "ended"
            raise FairshareError(f"the solver's process {cause}") from error
        await asyncio.sleep(0)
        return _with_records(plan, snapshot)

    async def stop(self) -> None:
        process, self._process = self._process, None
        if process and process.returncode is None:
            process.kill()
            await process.wait()


def _frame(value: object) -> bytes:
    data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    return _LENGTH.pack(len(data)) + data


def _changes(part: str, before: Mapping[str, object], after: Mapping[str, object]) -> Iterator[tuple[str, object]]:
    """Batches of the records that differ from the last snapshot sent. A record of None means that it was removed."""
    changed = [item for item in after.items() if before.get(item[0]) is not item[1]]
    changed += [(key, None) for key in before.keys() - after.keys()]
    for start in range(0, len(changed), _RECORDS_PER_MESSAGE):
        yield part, changed[start : start + _RECORDS_PER_MESSAGE]


def _without_records(plan: Plan) -> Plan:
    """Strips the records that the operator already has, since unpickling thousands would delay the extender."""
    demand = plan.demand
    pools = [
        replace(pool, node_infos=cast(Any, "\n".join(info.node.name for info in pool.node_infos)))
        for pool in demand.pools
    ]
    by_user = plan.by_user and _stripped(plan.by_user, [], None)
    return _stripped(plan, pools, by_user)


def _stripped(plan: Plan, pools: list[Pool], by_user: Plan | None) -> Plan:
    demand = replace(plan.demand, pools=pools, tenants=[], workloads=[], tree=replace(plan.demand.tree))
    return replace(plan, demand=demand, by_user=by_user)


def _with_records(plan: Plan, snapshot: Snapshot) -> Plan:
    node_info_of = snapshot.node_infos.__getitem__
    pools = [
        replace(pool, node_infos=tuple(map(node_info_of, cast(str, pool.node_infos).split("\n"))))
        for pool in plan.demand.pools
    ]
    tenants, workloads = in_order(snapshot)
    demand = replace(plan.demand, pools=pools, tenants=tenants, workloads=workloads)
    if by_user := plan.by_user:
        leaves = leaves_of(tenants)
        workloads = [workload for leaf in leaves for workload in leaf.workloads]
        by_user = replace(by_user, demand=replace(by_user.demand, pools=pools, tenants=leaves, workloads=workloads))
    return replace(plan, demand=demand, by_user=by_user, complaints=snapshot.complaints + plan.complaints)


def _serve() -> None:
    os.nice(5)  # on a busy CPU the extender comes first
    parts: dict[str, dict[str, Any]] = {"node_infos": {}, "tenants": {}, "teams": {}}
    last = None
    while header := sys.stdin.buffer.read(_LENGTH.size):
        kind, content = pickle.loads(sys.stdin.buffer.read(*_LENGTH.unpack(header)))
        if kind in parts:
            for key, record in content:
                if record is None:
                    del parts[kind][key]
                else:
                    parts[kind][key] = record
            continue
        alpha, past = content
        plan = make_plan(
            Snapshot(parts["node_infos"], parts["tenants"], (), parts["teams"], past), alpha=alpha, last=last
        )
        last = plan if plan.certified else None
        sys.stdout.buffer.write(_frame(_without_records(plan)))
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
