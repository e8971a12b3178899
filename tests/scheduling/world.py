"""The scheduling core with a toy scheduler around it, in virtual time. The real scheduler is in tests/e2e."""

import math
from collections import Counter

from msgspec.structs import replace

from fairshare.cluster.matching.node_filters import allows, fits
from fairshare.cluster.pods.counts import add_to
from fairshare.cluster.pods.pod_sets import pod_set_key
from fairshare.cluster.records import Namespace, Pod
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.autoscaling.pending import pending_for_autoscalers
from fairshare.scheduling.extender.adapter import Adapter
from fairshare.scheduling.extender.filter import filter_nodes
from fairshare.scheduling.extender.gates import gates_to_lift
from fairshare.scheduling.extender.scores import scores
from fairshare.scheduling.history import History
from fairshare.scheduling.rules import ReclaimRules, Rules
from fairshare.scheduling.scheduler import Scheduler
from fairshare.shares.plan import make_plan
from tests import records


class World:
    nominates = False

    def __init__(self, nodes, **weights):
        self.state = ClusterState()
        self.pods = {}  # the truth, which the state learns by `show`
        self.unseen = []
        self.now = 0.0
        self.kubelet_delay = lambda: 0
        self.scheduler = None
        self.reasons = {}
        self.retried = []
        self.evictions = []
        self.placeholders = []
        self.impossible = set()  # pods with a constraint that only the scheduler knows
        for node in nodes:
            self.state.put(node)
        for name, weight in weights.items():
            self.weigh(name, weight)
        self.replan()

    def reclaiming(self, grace=0, min_run_time=0, per_minute=1000):
        self.scheduler.rules = Rules(reclaim=ReclaimRules(grace, min_run_time, per_minute))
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
        self.state.put(pod)
        self.pods[pod.uid] = replace(pod, user=self.state.pods[pod.uid].user)
        if pod.node:
            self.history.settle(pod.uid)

    def finish(self, pod):
        del self.pods[pod.uid]
        self.state.remove(Pod, pod.uid)
        self.history.settle(pod.uid)

    @property
    def plan(self):
        return self.scheduler.plan

    def replan(self):
        plan = make_plan(self.state.snapshot(), last=self.scheduler and self.plan)
        assert plan.certified
        if self.scheduler:
            self.scheduler.adopt(plan)
        else:
            self.lead(plan, Rules())
        return self.cycle()

    def lead(self, plan, rules):
        """As a new leader."""
        self.history = History()
        self.scheduler = Scheduler(self.state, plan, self.history, rules)
        self.adapter = Adapter(self.scheduler, nominates=self.nominates)

    def cycle(self, evicting=False):
        """Evictions are decided only where the test says, and carried out only by `run`."""
        self.scheduler.may_evict = evicting
        try:
            return self.scheduler.cycle(self.now)
        finally:
            self.scheduler.may_evict = False

    def ask(self, pod, names):
        return self.adapter.filter(pod, names, self.now)

    def review(self, pod, proposals):
        return self.adapter.preempt(pod, proposals, self.now)

    def reserved(self, state=None):
        """How many pods have room reserved, by namespace and node."""
        decision = self.scheduler.decision
        reservations = (each for each in decision.reservations if state in (None, each.state))
        return Counter((r.entry.tenant, decision.nodes.names[node]) for r in reservations for node in r.on_nodes())

    def would_allow(self, pod, names):
        return filter_nodes(self.scheduler.decision, pod, names).allowed

    def scores(self, pod, answer):
        return scores(self.scheduler.decision, pod, answer.allowed, answer.node)

    def best(self, pod, answer):
        """The last of the best, so that our guess of the node is often wrong."""
        by_node = {name: score for score, names in self.scores(pod, answer).items() for name in names}
        return max(reversed(answer.allowed), key=lambda name: by_node.get(name, 0))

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
        answer = self.ask(pod, names)
        if not answer.allowed:
            self.reasons[pod.uid] = set(map(str, answer.refused.values()))
            self.update(replace(pod, unschedulable=True))
            return False
        node = self.best(pod, answer)
        self.pods[pod.uid] = replace(pod, node=node, started=self.now + self.kubelet_delay())
        add_to(free[node], pod.shape.request, -1)
        self.unseen.append(pod.uid)
        return True

    def schedule(self):
        """One pass over the queue, with no binding seen until it ends."""
        self.cycle()
        free = self.free()
        placed, failed = 0, set()
        for pod in sorted(self.waiting(), key=lambda pod: -pod.priority):
            alike = (pod_set_key(pod), pod.uid in self.impossible)
            if pod.gated or alike in failed:  # nothing has changed since its twin failed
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
            for pod in self.bound():  # as the kubelet does
                if pod.constraints.run_time < math.inf and pod.ends <= self.now:
                    self.finish(pod)
            if self.state.changed:
                self.replan()
            self.show_autoscalers()
            for pod in self.gates_to_lift():
                self.update(replace(pod, gated=False, unschedulable=False))
            self.retried += self.adapter.waking.due(self.now)
            while self.schedule():
                pass
            self.cycle(evicting=True)
            while self.scheduler.evictions:
                for eviction in self.scheduler.evictions.popleft():
                    self.evictions.append(eviction)
                    self.finish(eviction.victim)
                    self.replace(eviction.victim)
        return self

    def gates_to_lift(self):
        return list(gates_to_lift(self.cycle(), self.history, self.scheduler.rules))

    def show_autoscalers(self):
        pending = pending_for_autoscalers(self.cycle(), self.history, self.scheduler.rules, self.now)
        for pod in pending.show + pending.hide:
            self.update(replace(pod, unschedulable=not pod.unschedulable))
        self.placeholders = pending.placeholders

    def replace(self, pod):
        """As its controller would."""
        like = {"gang": pod.gang, "priority": pod.priority, "constraints": pod.constraints, "labels": pod.labels}
        return self.add(pod.namespace, pod.shape, **like)[0]

    def waiting(self):
        return [pod for pod in self.pods.values() if not pod.node]

    def bound(self, namespace=None):
        return [pod for pod in self.pods.values() if pod.node and namespace in (None, pod.namespace)]

    def counts(self):
        return dict(Counter(pod.namespace for pod in self.bound()))

    def where(self, namespace):
        return dict(Counter(pod.node for pod in self.bound(namespace)))
