"""fairshare's own scheduler, driven as the operator drives it but by a virtual clock."""

import numpy as np

from fairshare.cluster.pools.demand import Floats
from fairshare.cluster.records import Pod
from fairshare.scheduling.extender.adapter import Adapter
from fairshare.scheduling.extender.scores import scores
from fairshare.scheduling.history import History
from fairshare.scheduling.placement.nodes import Indexes
from fairshare.scheduling.rules import ReclaimRules, Rules
from fairshare.scheduling.scheduler import Scheduler
from fairshare.shares.plan import make_plan
from fairshare.simulation.node_scores import EXTENDER_POINTS, Nodes
from fairshare.simulation.results import alpha_name
from fairshare.simulation.rivals import FirstCome
from fairshare.simulation.scenario import Site


class Fairshare(FirstCome):
    def __init__(self, site: Site, nodes: Nodes, *, alpha: float, reclaim: bool = False) -> None:
        super().__init__(site, nodes)
        self._alpha = alpha
        self.state = site.state()
        plan, rules = make_plan(self.state.snapshot(), alpha=alpha), Rules(reclaim=ReclaimRules() if reclaim else None)
        self._scheduler = Scheduler(self.state, plan, History(), rules)
        self._scheduler.may_evict = True
        self._adapter = Adapter(self._scheduler, nominates=False)
        self._uncertified = 0

    def submitted(self, pod: Pod) -> None:
        self.state.put(pod)

    def started(self, pod: Pod) -> None:
        self.state.put(pod)
        self._scheduler.history.settle(pod.uid)

    def ended(self, pod: Pod) -> None:
        self.state.remove(Pod, pod.uid)

    def prepare(self, now: float) -> None:
        if self.state.changed:
            self._replan()
        self._scheduler.cycle(now)

    def tries_gang(self, pod: Pod, count: int) -> bool:
        """Always true: fairshare's reservations must keep a gang whole, so a bug in them shows up as waste."""
        return True

    def admit(self, pod: Pod, feasible: Indexes, now: float) -> tuple[Indexes, Floats]:
        answer = self._adapter.filter(pod, [self._nodes.names[node] for node in feasible.tolist()], now)
        assert answer
        scored = scores(self._scheduler.decision, pod, answer.allowed, answer.node)
        by_node = {name: score for score, best in scored.items() for name in best.tolist()}
        allowed = np.array([self._nodes.index[name] for name in answer.allowed], dtype=np.intp)
        return allowed, EXTENDER_POINTS * np.array([by_node.get(name, 0) for name in answer.allowed], dtype=float)

    def review(self, now: float) -> tuple[bool, list[Pod]]:
        scheduler = self._scheduler
        victims = [eviction.victim for evictions in scheduler.evictions for eviction in evictions]
        scheduler.evictions.clear()
        return bool(victims), victims

    def _replan(self) -> None:
        plan = make_plan(self.state.snapshot(), alpha=self._alpha, last=self._scheduler.plan)
        self._scheduler.may_evict = plan.certified
        if plan.certified:
            self._scheduler.adopt(plan)
        else:
            self._uncertified += 1
            name = alpha_name(self._alpha)
            self.warnings = [f"{name}: uncertified plans, for which the last good one stayed: {self._uncertified}"]
