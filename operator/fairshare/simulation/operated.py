"""fairshare's own seating, driven as the operator drives it but by a virtual clock."""

import numpy as np

from fairshare.cluster.demand import Floats
from fairshare.cluster.records import Pod
from fairshare.scheduling.answers import scores
from fairshare.scheduling.memory import Memory, ReclaimRules, Rules
from fairshare.scheduling.placement.nodes import Indexes
from fairshare.scheduling.usher import Usher
from fairshare.shares.plan import Plan, assigning, make_plan
from fairshare.simulation.baselines import FirstCome
from fairshare.simulation.nodes import EXTENDER_POINTS, Nodes
from fairshare.simulation.results import alpha_name
from fairshare.simulation.scenario import Site


class Fairshare(FirstCome):
    def __init__(self, site: Site, nodes: Nodes, *, alpha: float, reclaim: bool = False) -> None:
        super().__init__(site, nodes)
        self._alpha = alpha
        self.state = site.state()
        plan = make_plan(self.state.snapshot(), alpha=alpha)
        self._assign_pools(plan)
        self._usher = Usher(self.state, plan, Memory(), Rules(reclaim=ReclaimRules() if reclaim else None))
        self._uncertified = 0
        self._up_to_date = True

    def submitted(self, pod: Pod) -> None:
        self.state.put(pod)

    def started(self, pod: Pod) -> None:
        self.state.put(pod)
        self._usher.memory.settle(pod.uid)

    def ended(self, pod: Pod) -> None:
        self.state.remove(Pod, pod.uid)

    def prepare(self, now: float) -> None:
        if self.state.changed:
            self._replan()
        self._usher.deal(now)

    def tries_gang(self, pod: Pod, count: int) -> bool:
        """Only the seats keep a gang whole, so that a fault of theirs shows as waste."""
        return True

    def admit(self, pod: Pod, feasible: Indexes, now: float) -> tuple[Indexes, Floats]:
        usher, names = self._usher, [self._nodes.names[node] for node in feasible.tolist()]
        answer = usher.answer(pod, names, now)
        if answer.may_change and usher.stale:
            usher.deal(now)
            answer = usher.answer(pod, names, now)
        usher.commit(pod, answer, now)
        by_node = {name: score for score, best in scores(answer).items() for name in best.tolist()}
        allowed = np.array([self._nodes.index[name] for name in answer.allowed], dtype=np.intp)
        return allowed, EXTENDER_POINTS * np.array([by_node.get(name, 0) for name in answer.allowed], dtype=float)

    def review(self, now: float) -> tuple[bool, list[Pod]]:
        seats = self._usher.deal(now, evicting=self._up_to_date)
        victims = [eviction.victim for seat in seats.all() for eviction in seat.evictions]
        for victim in victims:
            self._usher.memory.evict(victim)
        return bool(victims or seats.sure) or any(seat.ready for seat in seats.all()), victims

    def _replan(self) -> None:
        plan = make_plan(self.state.snapshot(), alpha=self._alpha, last=self._usher.room.plan)
        self._up_to_date = plan.certified
        if plan.certified:
            self._assign_pools(plan)
            self._usher.adopt(plan)
        else:
            self._uncertified += 1
            name = alpha_name(self._alpha)
            self.warnings = [f"{name}: uncertified plans, for which the last good one stayed: {self._uncertified}"]

    def _assign_pools(self, plan: Plan) -> None:
        for _ in assigning(plan, self.state):
            pass
