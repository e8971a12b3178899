"""fairshare's own policy, driven as the operator drives it but by a virtual clock."""

import math

import numpy as np

from fairshare.cluster.demand import Floats
from fairshare.cluster.records import Pod
from fairshare.seating.charges import Charges
from fairshare.seating.ledger import Ledger, assigning
from fairshare.seating.reclaim import Reclaim, ReclaimSettings
from fairshare.seating.room import Indexes
from fairshare.seating.upkeep import CLAIMS_PER_STEP, Upkeep
from fairshare.shares.plan import Plan, make_plan
from fairshare.simulation.baselines import FirstCome
from fairshare.simulation.nodes import EXTENDER_POINTS, Nodes
from fairshare.simulation.results import alpha_name
from fairshare.simulation.scenario import Site


class Fairshare(FirstCome):
    def __init__(self, site: Site, nodes: Nodes, *, alpha: float, reclaim: bool = False) -> None:
        super().__init__(site, nodes)
        self._nodes = nodes
        self._alpha = alpha
        self._state = site.state()
        self._charges = Charges(self._state)
        plan = make_plan(self._state.snapshot(), alpha=alpha)
        self._assign_pools(plan)
        self._ledger = Ledger(self._state, self._charges, plan)
        self._upkeep = Upkeep(self._ledger, 0.0)
        self._reclaim = Reclaim(self._ledger, ReclaimSettings(), 0.0) if reclaim else None
        self._uncertified = 0

    def submitted(self, pod: Pod) -> None:
        self._charges.observe(pod.uid, pod)

    def started(self, pod: Pod) -> None:
        self._charges.observe(pod.uid, pod)

    def ended(self, pod: Pod) -> None:
        self._charges.observe(pod.uid, None)

    def prepare(self, now: float) -> None:
        if not self._state.changed:
            return
        plan = make_plan(self._state.snapshot(), alpha=self._alpha, last=self._ledger.plan)
        self._ledger.up_to_date = plan.certified
        if plan.certified:
            self._assign_pools(plan)
            self._ledger.adopt(plan)
        else:
            self._uncertified += 1
            name = alpha_name(self._alpha)
            self.warnings = [f"{name}: uncertified plans, for which the last good one stayed: {self._uncertified}"]

    def admit(self, pod: Pod, feasible: Indexes, now: float) -> tuple[Indexes, Floats]:
        verdict = self._ledger.judge(pod, [self._nodes.names[node] for node in feasible.tolist()], now)
        self._ledger.commit(pod, verdict, now)
        allowed = np.array([self._nodes.index[name] for name in verdict.allowed], dtype=np.intp)
        return allowed, EXTENDER_POINTS * np.array(verdict.scores(), dtype=float)

    def review(self, now: float) -> tuple[bool, list[Pod]]:
        """The operator's loops run several times a second. Here they run until each claim has had its turn."""
        ledger = self._ledger
        ledger.catch_up()
        held = dict(ledger.holds.by_node)
        turns = max(1, math.ceil(sum(1 for _ in ledger.claims) / CLAIMS_PER_STEP))
        for _ in range(turns):
            self._upkeep.step(now)
        victims = self._evict(self._reclaim, 2 * turns, now) if self._reclaim and ledger.up_to_date else []
        return bool(victims) or held != ledger.holds.by_node, victims

    def _evict(self, reclaim: Reclaim, turns: int, now: float) -> list[Pod]:
        victims = []
        while turns:
            evictions = reclaim.propose(now, now)
            turns -= not evictions
            for eviction in evictions:
                reclaim.evicted(eviction, now)
                victims.append(eviction.victim)
        return victims

    def _assign_pools(self, plan: Plan) -> None:
        for _ in assigning(plan, self._state):
            pass
