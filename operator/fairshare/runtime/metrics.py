"""All Prometheus metrics. Series about a namespace are built at each scrape, so they vanish with the namespace."""

import collections
from collections.abc import Callable, Iterator, Mapping, Sequence

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily

from fairshare.cluster.named_bounds import NamedBound
from fairshare.cluster.objects.quantity import in_base_units
from fairshare.cluster.snapshot import Snapshot
from fairshare.cluster.state import ClusterState
from fairshare.reports.gang_states import gang_counts, smallest_gang
from fairshare.reports.limit_states import limit_state, unmet
from fairshare.reports.team_report import team_reports
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.reservation import State
from fairshare.shares.limits import use_of
from fairshare.shares.plan import Plan

REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)
disable_created_metrics()  # type: ignore[no-untyped-call]

SOLVES = Counter("fairshare_solves", "Solves: certified, uncertified or failed.", ["result"], registry=REGISTRY)
SOLVER_GAP = Gauge("fairshare_solver_gap", "The last result's distance from equilibrium.", registry=REGISTRY)
LAST_PLAN = Gauge("fairshare_last_plan_timestamp_seconds", "When shares were last certified.", registry=REGISTRY)
CYCLE_SECONDS = Histogram(
    "fairshare_cycle_seconds",
    "From a snapshot to new shares in force.",
    buckets=(0.01, 0.03, 0.1, 0.3, 1, 2, 5, 15, 60),
    registry=REGISTRY,
)
EXTENDER_SECONDS = Histogram(
    "fairshare_extender_seconds",
    "Time to answer the scheduler.",
    ["verb"],
    buckets=(0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5),
    registry=REGISTRY,
)
FILTERED = Counter(
    "fairshare_filter_answers",
    "Answers to filter: allowed, redirected, refused or unjudged.",
    ["result"],
    registry=REGISTRY,
)
ROUTED = Counter("fairshare_routed_pods", "Pods that the operator's webhook routed.", registry=REGISTRY)
WRITES = Counter("fairshare_api_writes", "Writes to the API server.", ["kind", "result"], registry=REGISTRY)
ERRORS = Counter("fairshare_errors", "Failures in the operator, by task.", ["task"], registry=REGISTRY)
EVICTIONS = Counter("fairshare_evictions", "Evictions: done or refused.", ["result"], registry=REGISTRY)
GANGS_UNDONE = Counter("fairshare_gangs_undone", "Partial starts of gangs that were undone.", registry=REGISTRY)
LEADER = Gauge("fairshare_leader", "1 on the replica that holds the Lease.", registry=REGISTRY)
SCHEDULER_BEHIND = Gauge(
    "fairshare_scheduler_versions_behind", "The cluster's minor version, less the scheduler's.", registry=REGISTRY
)

for _result in ("certified", "uncertified", "failed"):
    SOLVES.labels(_result)
for _result in ("allowed", "redirected", "refused", "unjudged"):
    FILTERED.labels(_result)
for _verb in ("filter", "prioritize", "preempt"):
    EXTENDER_SECONDS.labels(_verb)
for _result in ("done", "refused"):
    EVICTIONS.labels(_result)


class ClusterCollector:
    """Reads only values that are replaced whole, so a scrape may run in a thread."""

    def __init__(
        self,
        snapshot: Callable[[], Snapshot | None],
        plan: Callable[[], Plan | None],
        staleness: Callable[[], Mapping[str, float]],
        unreadable: Callable[[], Mapping[str, Sequence[str]]] = dict,
    ) -> None:
        self._snapshot = snapshot
        self._plan = plan
        self._staleness = staleness
        self._unreadable = unreadable
        self._used: dict[NamedBound, int] = {}
        self._held: dict[str, int] = {}

    def looking(self, state: ClusterState, decision: Decision | None) -> Iterator[None]:
        """Before a scrape, copies figures out of the mutable state. It runs on the event loop, in small steps."""
        used, held, plan = {}, {"pod": 0, "gang": 0} if decision else {}, self._plan()
        for bound in plan.limits if plan else ():
            assert plan
            used[bound] = use_of(bound, state, plan.demand)
            yield
        for on_node in list(decision.on_node.values()) if decision else ():
            for waiter in {"gang" if each.entry.gang else "pod" for each in on_node if each.state is not State.READY}:
                held[waiter] += 1
            yield
        self._used, self._held = used, held

    def collect(self) -> Iterator[GaugeMetricFamily]:
        stale = GaugeMetricFamily(
            "fairshare_watch_staleness_seconds", "Since a watch was known alive.", labels=["kind"]
        )
        for kind, seconds in self._staleness().items():
            stale.add_metric([kind], seconds)
        # One series for each kind, so that a tenant cannot make more.
        meaning = "Objects that cannot be read. `first` names one, and the log names all."
        unreadable = GaugeMetricFamily("fairshare_unreadable_objects", meaning, labels=["kind", "first"])
        for kind, names in self._unreadable().items():
            unreadable.add_metric([kind, names[0] if names else ""], len(names))
        yield from (stale, unreadable)
        snapshot, plan = self._snapshot(), self._plan()
        if snapshot is None or plan is None:
            return
        labels = ["namespace", "resource"]
        weight = GaugeMetricFamily("fairshare_weight", "A namespace's weight.", labels=["namespace"])
        share = GaugeMetricFamily("fairshare_share", "A namespace's share, in cores, bytes or devices.", labels=labels)
        running = GaugeMetricFamily("fairshare_running", "Requests of its running pods.", labels=labels)
        waiting = GaugeMetricFamily("fairshare_waiting", "Requests of its waiting pods.", labels=labels)
        deviation = GaugeMetricFamily(
            "fairshare_deviation", "Running over share, less 1, in its dominant resource.", labels=["namespace"]
        )
        unrouted = GaugeMetricFamily(
            "fairshare_unrouted_pods", "Its pods that went around fairshare's scheduler.", labels=["namespace"]
        )
        resources = plan.demand.resources  # only what nodes offer, so that a tenant cannot invent series
        shares = plan.total_share.tolist()
        offered = plan.demand.capacity.sum(axis=0)
        dominant = (plan.total_share / offered.clip(min=1)).argmax(axis=1).tolist()
        for name, tenant in snapshot.tenants.items():
            weight.add_metric([name], tenant.weight)
            unrouted.add_metric([name], tenant.unrouted)
            index = plan.tenant_index.get(name)
            due = 0 if index is None else shares[index][dominant[index]]
            used = 0 if index is None else tenant.running.get(resources[dominant[index]], 0)
            deviation.add_metric([name], round(used / due - 1, 4) if due else 0)
            for column, resource in enumerate(resources):
                series = [name, resource]
                share.add_metric(series, in_base_units(resource, 0 if index is None else shares[index][column]))
                running.add_metric(series, in_base_units(resource, tenant.running.get(resource, 0)))
                waiting.add_metric(series, in_base_units(resource, tenant.waiting.get(resource, 0)))
        # No series names a pool: a tenant that pins pods to nodes can make a pool of each.
        capacity = GaugeMetricFamily("fairshare_capacity", "What there is to share.", labels=["resource"])
        for resource, amount in zip(resources, offered.tolist(), strict=True):
            capacity.add_metric([resource], in_base_units(resource, amount))
        yield from (weight, share, running, waiting, deviation, unrouted, capacity)
        yield from _of_gangs(snapshot, plan)
        yield from _of_teams(plan)
        yield from _of_limits(plan, self._used)
        meaning = "Nodes on which the leader keeps room that comes free, for a waiting pod or gang."
        held = GaugeMetricFamily("fairshare_held_nodes", meaning, labels=["waiter"])
        for waiter, nodes in self._held.items():
            held.add_metric([waiter], nodes)
        meaning = "Warnings about objects that hold now, by their Event's reason."
        complaints = GaugeMetricFamily("fairshare_complaints", meaning, labels=["kind", "reason"])
        for about, count in collections.Counter((each.kind, each.reason) for each in plan.complaints).items():
            complaints.add_metric(about, count)
        yield from (held, complaints)
        yield GaugeMetricFamily("fairshare_pools", "Pools in the plan.", len(plan.demand.pools))
        yield GaugeMetricFamily("fairshare_workloads", "Pod shapes in the plan.", len(plan.demand.workloads))


def _of_gangs(snapshot: Snapshot, plan: Plan) -> Iterator[GaugeMetricFamily]:
    meaning = "Gangs that are Incomplete, TooLarge, Waiting, Starting or Running."
    gangs = GaugeMetricFamily("fairshare_gangs", meaning, labels=["namespace", "state"])
    meaning = "Members of its smallest waiting gang, while only gangs wait."
    smallest = GaugeMetricFamily("fairshare_smallest_gang_pods", meaning, labels=["namespace"])
    for tenant in snapshot.tenants.values():
        for state, count in gang_counts(tenant, plan).items():
            gangs.add_metric([tenant.name, state], count)
        if tenant.gangs and (members := smallest_gang(tenant, plan)):
            smallest.add_metric([tenant.name], members)
    yield from (gangs, smallest)


def _of_teams(plan: Plan) -> Iterator[GaugeMetricFamily]:
    teams, tree = team_reports(plan), plan.demand.tree
    weight = GaugeMetricFamily("fairshare_team_weight", "A team's weight.", labels=["team", "parent"])
    for team in teams:
        weight.add_metric([team.name, team.parent or ""], team.weight)
    member = GaugeMetricFamily("fairshare_team_member", "1 for a namespace's team.", labels=["namespace", "team"])
    for tenant in plan.demand.tenants:
        if tenant.team:
            member.add_metric([tenant.name, tenant.team], 1)
    effective = GaugeMetricFamily("fairshare_effective_weight", "A weight that past use lowers.", labels=["owner"])
    for index in tree.past.nonzero()[0].tolist():
        effective.add_metric([tree.owners[index].path], tree.effective[index])
    yield from (weight, member, effective)
    for column in ("share", "running", "waiting"):
        meaning = f"fairshare_{column}, summed over all namespaces below a team."
        family = GaugeMetricFamily(f"fairshare_team_{column}", meaning, labels=["team", "resource"])
        for team in teams:
            for resource in plan.demand.resources:
                family.add_metric([team.name, resource], getattr(team, column).get(resource, 0))
        yield family


def _of_limits(plan: Plan, used: Mapping[NamedBound, int]) -> Iterator[GaugeMetricFamily]:
    labels = ["owner", "type", "resource", "nodes"]
    amount = GaugeMetricFamily("fairshare_limit", "A minimum or a maximum, as it is in force.", labels=labels)
    binds = GaugeMetricFamily("fairshare_limit_binds", "1 while a share would differ without it.", labels=labels)
    running = GaugeMetricFamily("fairshare_limit_used", "Requests of the placed pods that it counts.", labels=labels)
    meaning = "The part of a minimum that is asked for and does not run."
    missing = GaugeMetricFamily("fairshare_minimum_unmet", meaning, labels=labels)
    for bound in plan.limits:
        if bound.resource in plan.demand.resources:
            limit = limit_state(bound, plan)
            series = [bound.owner.path, limit.type, limit.resource, limit.nodes]
            amount.add_metric(series, limit.amount if limit.granted is None else limit.granted)
            binds.add_metric(series, limit.binds)
            if bound in used and not bound.owned:
                running.add_metric(series, in_base_units(bound.resource, used[bound]))
                if bound.side == "minimum":
                    missing.add_metric(series, in_base_units(bound.resource, unmet(bound, used[bound], plan)))
    yield from (amount, binds, running, missing)
