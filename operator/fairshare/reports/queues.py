"""Groups a namespace's waiting pods by reason, for `fairshare status` and the FairShare object."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import chain, islice

from msgspec import Struct

from fairshare.cluster.pods.totals import NamespaceTotals
from fairshare.cluster.records import GangKind, Pod, Shape
from fairshare.cluster.snapshot import Tenant
from fairshare.reports.gang_states import gang_state, gangs_named, why_stuck
from fairshare.reports.waits import UNPLACEABLE, Wait, WaitDetail, WaitReason, Waits
from fairshare.shares.plan import SLACK

# These limits keep the work bounded, however many shapes and pods a tenant creates.
_SHOWN = 3  # queues of each sort, and twice as many of those that wait only for room
_WAITS_READ = 16
_PODS_SCANNED = 2000
_NOT_COUNTED = "it is being deleted, or its namespace has too many shapes of pod"


class Queue(Struct, frozen=True, omit_defaults=True):
    """Pods that wait for the same reason."""

    pods: int
    example: str
    reason: WaitReason
    message: str
    detail: WaitDetail | None = None  # the reason that `explain` gives, if that is another
    gang: str | None = None  # of the example


def waits_of(tenant: Tenant, waits: Waits) -> Iterator[Wait]:
    """The first waits of the tenant's queue, then a few that can use no pool or whose pods do not exist yet."""
    state, name = waits.decision.nodes.state, tenant.name
    seen = Counter[Shape]()
    for wait in chain(islice(waits.of_tenant(name), _WAITS_READ), islice(waits.without_pools(name), _SHOWN)):
        seen[wait.entry.first.shape] += wait.pods
        yield wait
    # A controller's status lags behind its pods, so the plan says how many replicas wait in all.
    refused = {each.shape: each.name for each in state.totals(name).missing_replicas(only_refused=not state.quota_mode)}
    missing = (each for each in tenant.workloads if each.shape in refused and each.waiting > seen[each.shape])
    for workload in islice(missing, _SHOWN):
        if name in state.weights:
            example = Pod("", name, refused[workload.shape], workload.shape, scheduler="")
            yield waits.of_missing(example, workload.waiting - seen[workload.shape])


def queues_of(tenant: Tenant, found: list[Wait], waits: Waits, *, transient: bool) -> list[Queue]:
    """Groups the waits, in the order of `found`. Details that may change each cycle are kept only if `transient`."""
    groups: dict[tuple[WaitReason, WaitDetail | None, str, str, GangKind | None], list[Wait]] = defaultdict(list)
    for wait in (each for each in found if not each.entry.first.blocked):  # `_blocked` counts those
        detail = wait.detail if transient or wait.detail == "AtMaximum" else None
        progress, kind = waits.progress(wait) if transient else "", wait.entry.gang.kind if wait.entry.gang else None
        groups[wait.reason, detail, wait.cause, progress, kind].append(wait)

    # A cycle sees only a few gangs of a kind. The others wait behind the last of those.
    last = {wait.entry.gang.kind: wait for wait in found if wait.entry.gang}
    behind = Counter[Wait]()
    for held in tenant.gangs:
        if not held.lack and held.kind in last:
            behind[last[held.kind]] += held.count
    behind.subtract(last[wait.entry.gang.kind] for wait in found if wait.entry.gang)

    queues, shown = [], Counter[bool]()
    for (reason, detail, cause, progress, kind), alike in groups.items():
        first, has_nodes = alike[0], reason not in UNPLACEABLE
        more = sum(max(behind[wait], 0) for wait in alike)
        if kind:
            wants = f"waits for room for all its {first.pods} members, " * has_nodes
            cause = f"{gangs_named(first.entry.name, len(alike) + more)} {wants}{cause}"
        elif first.due:
            # Entries without a reservation are each judged against the same remaining share, so cap their sum.
            rest = math.floor(max((wait.left for wait in alike if not wait.reservations), default=0) + SLACK)
            unreserved = min(sum(wait.due for wait in alike if not wait.reservations), max(rest, 1))
            due = sum(wait.due for wait in alike if wait.reservations) + unreserved
            cause = f"{due} {cause}" + ", waiting for room" * (not detail)
        shown[has_nodes] += 1
        if shown[has_nodes] <= _SHOWN * (1 + has_nodes):
            pods = sum(wait.pods for wait in alike) + more * first.pods
            message = cause + f"; {progress}" * bool(progress)
            queues.append(Queue(pods, first.example, reason, message, detail, first.entry.name if kind else None))
    totals = waits.decision.nodes.state.totals(tenant.name)
    return list(chain(queues, islice(_stuck_gangs(tenant, waits), _SHOWN), _blocked(tenant, totals)))


def _stuck_gangs(tenant: Tenant, waits: Waits) -> Iterator[Queue]:
    plan = waits.decision.nodes.plan
    for held in tenant.gangs:
        if why_stuck(held.phase, held.lack, held.kind, plan):
            pods, message = sum(pods for _, pods in held.waiting), gang_state(held, plan).message
            yield Queue(pods, held.example, "Blocked" if held.lack else "NoNode", message, gang=held.name)


def _blocked(tenant: Tenant, totals: NamespaceTotals) -> Iterator[Queue]:
    """The waiting pods that do not count as demand, such as blocked ones."""
    count = tenant.waiting.get("pods", 0) - sum(workload.waiting for workload in tenant.workloads)
    if count > 0:
        pods = [pod for pod in islice(reversed(totals.pods.values()), _PODS_SCANNED) if not pod.node]
        # Take the alphabetically first cause, so that the message changes only when the causes do.
        causes = {pod.blocked: pod.name for pod in pods if pod.blocked}
        why = min(causes, default=_NOT_COUNTED)
        yield Queue(count, causes.get(why, ""), "Blocked", why + "; others have other causes" * (len(causes) > 1))
