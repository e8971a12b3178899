"""The policy with a toy scheduler around it, in virtual time. The real scheduler is in tests/e2e."""

from collections import Counter

from msgspec.structs import replace

from fairshare.cluster.placement import allows, fits
from fairshare.cluster.records import Namespace
from fairshare.cluster.state import ClusterState
from fairshare.cluster.totals import add_to
from fairshare.seating.charges import Charges
from fairshare.seating.ledger import Ledger, assigning
from fairshare.seating.reclaim import Reclaim, ReclaimSettings
from fairshare.seating.upkeep import Upkeep
from fairshare.shares.plan import make_plan
from tests import records


class World:
    def __init__(self, nodes, **weights):
        self.state = ClusterState()
        self.charges = Charges(self.state)
        self.pods = {}  # the truth, which the state learns by `show`
        self.unseen = []
        self.now = 0.0
        self.ledger = None
        self.reasons = {}
        self.retried = []
        self.reclaim = None
        self.evictions = []
        self.impossible = set()  # pods with a constraint that only the scheduler knows
        for node in nodes:
            self.state.put(node)
        for name, weight in weights.items():
            self.weigh(name, weight)
        self.replan()
        self.upkeep = Upkeep(self.ledger, self.now)

    def reclaiming(self, grace=0, min_run_time=0, per_minute=1000):
        self.reclaim = Reclaim(self.ledger, ReclaimSettings(grace, min_run_time, per_minute), self.now)
        return self

    def weigh(self, namespace, weight):
        self.state.put(Namespace(namespace, weight=None if weight is None else str(weight)))

    def add(self, namespace, shape, count=1, **fields):
        pods = [
            records.pod(namespace, shape, **{"created": self.now, "started": self.now} | fields) for _ in range(count)
        ]
        for pod in pods:
            self.update(pod)
        return pods

    def update(self, pod):
        self.pods[pod.uid] = pod
        self.charges.observe(pod.uid, pod)

    def finish(self, pod):
        del self.pods[pod.uid]
        self.charges.observe(pod.uid, None)

    def replan(self):
        plan = make_plan(self.state.snapshot(), last=self.ledger and self.ledger.plan)
        assert plan.certified
        list(assigning(plan, self.state))
        if self.ledger:
            self.ledger.adopt(plan)
        else:
            self.ledger = Ledger(self.state, self.charges, plan)

    def free(self):
        free = {name: dict(node.allocatable) for name, node in self.state.nodes.items()}
        for pod in self.bound():
            add_to(free[pod.node], pod.shape.request, -1)
        return free

    def feasible(self, pod, free):
        if pod.uid in self.impossible:
            return []
        nodes = self.state.nodes.values()
        return [
            node.name
            for node in nodes
            if node.usable and allows(pod.shape.placement, node) and fits(pod.shape.request, free[node.name])
        ]

    def attempt(self, pod, free):
        names = self.feasible(pod, free)
        verdict = self.ledger.judge(pod, names, self.now)
        if names:
            self.ledger.commit(pod, verdict, self.now)
        if not verdict.allowed:
            self.reasons[pod.uid] = set(verdict.refused.values())
            self.update(replace(pod, unschedulable=True))
            return False
        # The last of the best, so that the ledger's guess of the node is often wrong.
        scores = dict(zip(verdict.allowed, verdict.scores(), strict=True))
        node = max(reversed(verdict.allowed), key=scores.get)
        self.pods[pod.uid] = replace(pod, node=node, started=self.now)
        add_to(free[node], pod.shape.request, -1)
        self.unseen.append(pod.uid)
        return True

    def schedule(self):
        """One pass over the queue, with no binding seen until it ends."""
        free = self.free()
        placed, failed = 0, set()
        for pod in sorted(self.waiting(), key=lambda pod: -pod.priority):
            alike = (pod.namespace, pod.shape, pod.uid in self.impossible)
            if alike in failed:  # nothing has changed since its twin failed
                continue
            if self.attempt(pod, free):
                placed += 1
                failed.clear()
            else:
                failed.add(alike)
        while self.unseen:
            self.update(self.pods[self.unseen.pop()])
        return placed

    def run(self, seconds=1):
        for _ in range(seconds):
            self.now += 1
            if self.state.changed:
                self.replan()
            self.retried += self.upkeep.step(self.now)
            while self.schedule():
                pass
            for eviction in self.reclaim.propose(self.now, self.now) if self.reclaim else ():
                self.reclaim.evicted(eviction, self.now)
                self.evictions.append(eviction)
                self.finish(eviction.victim)
                self.add(eviction.victim.namespace, eviction.victim.shape)  # its controller replaces it
        return self

    def waiting(self):
        return [pod for pod in self.pods.values() if not pod.node]

    def bound(self, namespace=None):
        return [pod for pod in self.pods.values() if pod.node and namespace in (None, pod.namespace)]

    def counts(self):
        return dict(Counter(pod.namespace for pod in self.bound()))

    def where(self, namespace):
        return dict(Counter(pod.node for pod in self.bound(namespace)))
