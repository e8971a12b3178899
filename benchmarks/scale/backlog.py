"""What one namespace's backlog costs another on the real control plane."""

import contextlib
import math
import time

from benchmarks.figures import Figure
from benchmarks.flags import STOCK_BESIDE
from benchmarks.live import count_gated, create_all, filter_calls, operator_writes
from benchmarks.scale.population import BACKLOG, scaled
from benchmarks.scale.rig import profiled
from tests.localcluster import objects
from tests.localcluster.cluster import temporary_cluster
from tests.localcluster.processes import wait_for
from tests.localcluster.world import World

_NODES, _CPUS = 4, 8
_RESERVED = "full-0"
_ELSEWHERE = {"reserved": "no"}
_BETWEEN_ROUNDS_SECONDS = 11  # the backlog's back-off ends, which is the worse case
_PATIENCE_SECONDS = 180


class _Scene:
    """`greedy` fills every node but a spare one, which only `modest` tolerates."""

    def __init__(self, cluster):
        self._cluster, self._api = cluster, cluster.api
        self._world = world = World(cluster, suffix="")
        self._greedy, self._modest, self._large = map(world.namespace, ("greedy", "modest", "large"))
        full = [world.node(f"full-{n}", cpu=_CPUS, labels=_ELSEWHERE if n else None) for n in range(_NODES)]
        world.add_nodes(*full, world.node("spare", cpu=4, labels=_ELSEWHERE, taint="spare"))
        self._running = _NODES * _CPUS
        self.submit(self._running)
        self.wait_until_full()

    def submit(self, count):
        return create_all(self._cluster, "pods", [(self._greedy, objects.pod())] * count)

    def submit_unlike(self, count):
        """Each pod has a memory request of its own."""
        pods = [(self._greedy, objects.pod(memory=f"{100 + number}Mi")) for number in range(count)]
        return create_all(self._cluster, "pods", pods)

    def start_after_an_ending(self):
        """How long a pod that has a node to itself takes to run, just after one of the greedy pods has ended."""
        self._end(self._greedy_pods(reserved=False)[0])
        time.sleep(0.5)  # for the scheduler to take up the backlog again
        seconds = self._on_free_room()
        self._api.delete("pods", namespace=self._modest, gracePeriodSeconds=0)
        return seconds

    def wait_until_full(self):
        self._world.expect_running({self._greedy: self._running}, timeout=_PATIENCE_SECONDS, hold=0)

    def reserve_a_node(self):
        """A third namespace's pod needs a whole node, and one pod there ends."""
        (name,) = self._world.pods(self._large, 1, cpu=_CPUS, select={"kubernetes.io/hostname": _RESERVED})
        self._wait_until_tried(self._large, name)
        time.sleep(_BETWEEN_ROUNDS_SECONDS)  # for the hold to begin
        self._end(self._greedy_pods(reserved=True)[0])
        self._running -= 1
        wait_for(self._refusals_name_a_hold, 'a refusal that says "being held"', _PATIENCE_SECONDS, 3)

    def check_reserved(self):
        if self._world.running(self._large) != (0,) or len(self._greedy_pods(reserved=True)) != _CPUS - 1:
            raise RuntimeError(f"{_RESERVED} did not stay held for the whole round")

    def starts(self):
        """How long pods within their share take to run, by case. They are deleted afterwards."""
        times = {"room is free": self._on_free_room()}
        (name,) = self._world.pods(self._modest, 1, select=_ELSEWHERE)
        self._wait_until_tried(self._modest, name)
        time.sleep(1.5)  # its first back-off
        ending = self._greedy_pods(reserved=False)
        if self._api.get("pods", name, self._modest)["spec"].get("nodeName"):
            raise RuntimeError("a pod that was to wait for room found some")
        since = time.monotonic()
        self._end(ending[0])
        times["a running pod ends"] = self._seconds_to_run(name, since)
        self._end(ending[1])
        time.sleep(0.5)
        times["room is free, just after a pod ended"] = self._on_free_room()
        self._api.delete("pods", namespace=self._modest, gracePeriodSeconds=0)
        return times

    def _on_free_room(self):
        since = time.monotonic()
        return self._seconds_to_run(*self._world.pods(self._modest, 1, select=_ELSEWHERE, tolerate="spare"), since)

    def _seconds_to_run(self, name, since):
        def runs():
            return self._api.get("pods", name, self._modest)["status"]["phase"] == "Running"

        try:
            wait_for(runs, name, _PATIENCE_SECONDS, 0.05)
        except TimeoutError:
            return math.inf
        return time.monotonic() - since

    def _wait_until_tried(self, namespace, name):
        def tried():
            return self._api.get("pods", name, namespace)["status"].get("conditions")

        wait_for(tried, f"a first attempt at {namespace}'s pod", _PATIENCE_SECONDS)

    def _refusals_name_a_hold(self):
        return b"being held" in self._api.request("GET", self._api.path("pods", None, self._greedy)).content

    def _greedy_pods(self, *, reserved):
        pods = self._world.running_pods(self._greedy)
        return [pod["metadata"]["name"] for pod in pods if (pod["spec"]["nodeName"] == _RESERVED) == reserved]

    def _end(self, name):
        self._api.delete("pods", name, self._greedy, gracePeriodSeconds=0)


def backlog(size, options):
    """How soon a pod within its share starts behind another namespace's 10,000, also while a node is reserved."""
    count, profile = scaled(BACKLOG, size, 10), options.profile
    with temporary_cluster(STOCK_BESIDE, *options.helm) as cluster, contextlib.ExitStack() as stack:
        scene = _Scene(cluster)
        alone = scene.starts()
        ended = 2 * (1 + 2 * options.runs)  # in all the rounds, and replaced from the backlog
        gated = count_gated(scene.submit(count + ended))
        yield Figure("gated at creation", gated, "pods", count + ended, "made")
        if profile:
            stack.enter_context(profiled(cluster.replicas()[0].process.pid, profile / f"backlog-{size:g}.txt"))
        for reserving in (False, True):
            scene.wait_until_full()
            if reserving:
                scene.reserve_a_node()
            label = f"{count} waiting{', a node is reserved' * reserving}"
            for _ in range(options.runs):
                time.sleep(_BETWEEN_ROUNDS_SECONDS)
                written, calls = operator_writes(cluster), filter_calls(cluster)
                for case, seconds in scene.starts().items():
                    yield Figure(f"{label}: {case}", seconds, "s", alone[case], "no backlog", most=1)
                scene.wait_until_full()
                if reserving:
                    scene.check_reserved()
                note = f"{filter_calls(cluster) - calls:.0f} filter calls"
                yield Figure(f"{label}: writes meanwhile", operator_writes(cluster) - written, "writes", note=note)


def unlike(size, options):
    """How soon a pod starts on a node of its own, behind another namespace's 10,000 of which no two are alike."""
    count, profile = scaled(BACKLOG, size, 10), options.profile
    with temporary_cluster(STOCK_BESIDE, *options.helm) as cluster, contextlib.ExitStack() as stack:
        scene = _Scene(cluster)
        alone = scene.start_after_an_ending()
        made = count + 1 + options.runs  # a pod ends in each round, and is replaced from the backlog
        yield Figure("unlike: gated at creation", count_gated(scene.submit_unlike(made)), "pods", made, "made")
        if profile:
            stack.enter_context(profiled(cluster.replicas()[0].process.pid, profile / f"unlike-{size:g}.txt"))
        for _ in range(options.runs):
            scene.wait_until_full()
            time.sleep(_BETWEEN_ROUNDS_SECONDS)
            calls, seconds = filter_calls(cluster), scene.start_after_an_ending()
            name, note = (
                f"{count} unlike waiting: just after a pod ended",
                f"{filter_calls(cluster) - calls:.0f} filter calls",
            )
            yield Figure(name, seconds, "s", alone, "no backlog", most=1, note=note)
