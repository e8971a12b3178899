"""Follows the cluster from one cycle to the next, and keeps the last decision and the history."""

from collections import deque
from collections.abc import Iterator

from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.cycle import schedule
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.history import History
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.scheduling.preemption.eviction import Eviction
from fairshare.scheduling.queues.backlog import Backlog
from fairshare.scheduling.queues.entry import Entry
from fairshare.scheduling.queues.queue import queue_of
from fairshare.scheduling.rules import Rules
from fairshare.shares.plan import Plan, assigning

_NODES_AT_ONCE = 16


class Scheduler:
    def __init__(self, state: ClusterState, plan: Plan, history: History, rules: Rules) -> None:
        self.state, self.history, self.rules = state, history, rules
        self.acting = True  # false while the operator cannot write, or kube-scheduler is down
        self.may_evict = False  # outdated shares are good enough to order the queues, but not to evict pods
        self.evictions: deque[tuple[Eviction, ...]] = deque()  # decided, and waiting to be carried out
        self.withdrawn: list[Pod] = []  # nominated by us, and no longer assumed
        self.released: list[Pod] = []  # waiting pods whose namespace is no longer managed
        self.was_quick = False  # whether the last cycle was a quick one
        self._queues: dict[str, list[Entry]] = {}
        self._backlogs: dict[str, Backlog] = {}
        self._outdated = set(state.weights)
        self._changed = True
        self.nodes = self._table_of(plan, None)
        self.decision = schedule(self.nodes, (), History(), rules, 0)

    @property
    def plan(self) -> Plan:
        return self.nodes.plan

    @property
    def stale(self) -> bool:
        """Whether anything but the time has changed since the last cycle."""
        return self._changed or bool(self.state.touched_nodes or self.state.touched_namespaces)

    def changed(self) -> None:
        """Marks the decision as stale, because the history has changed."""
        self._changed = True

    def adopt(self, plan: Plan) -> None:
        self.nodes = self._table_of(plan, self.nodes)
        self._outdated, self._changed = {*self._queues, *self.state.weights}, True
        self.history.shares_changed()

    def catching_up(self) -> Iterator[None]:
        """Brings the node table and the queues up to date. It yields between steps, when the state may change.

        A namespace that changes meanwhile is left to the next call, or one that never stops would hold up the rest.
        """
        state = self.state
        self._outdated |= state.touched_namespaces
        while state.touched_nodes or self._outdated:
            self._changed = True
            if state.touched_nodes:
                names = [state.touched_nodes.pop() for _ in range(min(len(state.touched_nodes), _NODES_AT_ONCE))]
                self.nodes.refresh(names)
                self.history.nodes_changed(names)
            else:
                self._renew_queue(self._outdated.pop())
            yield

    def cycle(self, now: float, *, quick: bool = False) -> Decision:
        """Runs a cycle and puts its decision in force.

        A `quick` cycle is one that kube-scheduler is waiting for, so it leaves the search for victims to the next one.
        """
        history = self.history
        if not self.acting:
            history.pause()
        self.withdrawn += [each.pod for each in history.expire(self.state, now) if each.nominated]
        history.deficits.advance(now)
        self.decision = self.dry_run(history, now, evicting=self.acting and self.may_evict and not quick)
        history.decided(self.decision, self.rules, now)
        self.evictions += self.decision.evictions
        self._changed, self.was_quick = False, quick
        return self.decision

    def dry_run(self, history: History, now: float, *, evicting: bool = False) -> Decision:
        """Runs a cycle as a dry run: the decision is not put in force, and the history does not change."""
        self.state.gangs.pass_time(now)
        for _ in self.catching_up():
            pass
        entries = [entry for tenant in sorted(self._queues) for entry in self._queues[tenant]]
        return schedule(self.nodes, entries, history, self.rules, now, evicting=evicting)

    def _table_of(self, plan: Plan, before: NodeTable | None) -> NodeTable:
        """Builds the node table for a plan.

        Usage is counted by pool, so all nodes are first moved to the plan's pools in one go, to keep totals consistent.
        """
        for _ in assigning(plan, self.state):
            pass
        return NodeTable(plan, self.state, before)

    def _renew_queue(self, tenant: str) -> None:
        before, backlog = self._queues.pop(tenant, []), self._backlogs.pop(tenant, None)
        if backlog is None or tenant in self.state.touched_namespaces:
            backlog = Backlog(tenant, self.state)
        self.state.touched_namespaces.discard(tenant)
        if tenant not in self.state.weights:
            self.released += [entry.first for entry in before]
        elif queue := queue_of(backlog, self.nodes, self.history.held):
            self._queues[tenant], self._backlogs[tenant] = queue, backlog
