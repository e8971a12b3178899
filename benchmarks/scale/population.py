"""A seeded, contested cluster.

Every GPU is taken and every other node has under one core free. So the backlog, whose pods need a core or a GPU, fits
nowhere, while a small pod that tolerates the GPU taint fits everywhere.
"""

import itertools
import random
from functools import cache
from typing import NamedTuple

from benchmarks.scale import objects
from benchmarks.scale.objects import HOSTNAME, RUNNING, TYPE, UNSCHEDULABLE, ZONE, Pod, Workload

NODES, PODS, NAMESPACES, BACKLOG = 5_000, 150_000, 1_000, 10_000
HUNGRY = "team-0000"  # it wants more than it can get, so its share follows its weight
SMALL_CPU, SMALL_MEMORY = 50, 64
_SPARE_CPU = 500
_CPUS = (100, 250, 500, 1000, 2000, 4000)
_ZONES = ("zone-a", "zone-b", "zone-c")


class Machine(NamedTuple):
    name: str
    cores: int
    gib: int
    gpus: int = 0


_GENERAL = [Machine("m.4xlarge", 16, 64), Machine("m.8xlarge", 32, 128)]
_GENERAL += [Machine("c.9xlarge", 36, 72), Machine("r.4xlarge", 16, 128)]
_ACCELERATED = [Machine("p.24xlarge", 96, 1152, 8), Machine("g.12xlarge", 48, 192, 4)]
_MIX = [*_ACCELERATED, *_GENERAL * 3, *_GENERAL[:2] * 3]


def scaled(count, size, least=1):
    return max(least, round(count * size))


class Population:
    def __init__(self, size):
        self._random = random.Random(1)
        self._eligible = cache(self._find_eligible)
        self.weights = {
            f"team-{n:04}": self._random.choice((1, 1, 1, 2, 2, 4)) for n in range(scaled(NAMESPACES, size, 4))
        }
        self.workloads = [Workload(HUNGRY, f"base-{cpu}", cpu, cpu) for cpu in _CPUS]
        self.workloads.append(Workload(HUNGRY, "train", 4000, 16384, 1, tolerates_gpus=True))
        self.workloads += [self._workload(name, n) for name in self.weights for n in range(self._random.randint(3, 6))]
        self._popularity = {name: self._random.lognormvariate(0, 1) for name in self.weights}
        self._daemons = [
            Workload("kube-system", name, 100, 128, tolerates_gpus=True, kind="DaemonSet")
            for name in ("proxy", "network", "logs")
        ]
        self.pods = []
        self.nodes = {}
        self.others = {}
        self.small_pods_that_fit = {}
        self._add_nodes(scaled(NODES, size, len(_MIX)), size)
        self._add_backlog(scaled(BACKLOG, size, 20))

    def _workload(self, namespace, number):
        choice, luck = self._random.choice, self._random.random()
        name = f"service-{number}-7d9c6b"
        if luck < 0.08:
            selector = choice(({}, {TYPE: choice(_ACCELERATED).name}))
            return Workload(namespace, name, choice((2000, 4000, 8000)), choice((8192, 32768)), 1, selector, True)
        selector = {ZONE: choice(_ZONES)} if luck < 0.2 else {TYPE: choice(_GENERAL).name} if luck < 0.35 else {}
        cpu = choice(_CPUS)
        return Workload(namespace, name, cpu, round(cpu * choice((0.5, 1, 1.25, 1.5, 1.75, 2, 3, 3.5))), 0, selector)

    def _find_eligible(self, machine, zone, cpu):
        """Workloads for such a node, with cumulative odds. `cpu` is None for those that need a GPU."""
        labels = {TYPE: machine.name, ZONE: zone}.items()
        found = [
            workload
            for workload in self.workloads
            if workload.selector.items() <= labels
            and (workload.gpus if cpu is None else workload.cpu == cpu and not workload.gpus)
            and (workload.gpus or workload.memory / cpu <= 0.9 * machine.gib / machine.cores)
        ]
        return found, list(itertools.accumulate(self._popularity[workload.namespace] for workload in found))

    def _add_pod(self, workload, stage, node=""):
        workload.replicas += 1
        self.pods.append(Pod(len(self.pods), workload, stage, node))

    def _add_nodes(self, count, size):
        machines = [_MIX[n % len(_MIX)] for n in range(count)]
        general = sum(not machine.gpus for machine in machines)
        pods = count * PODS // NODES - scaled(BACKLOG, size, 20)
        pods -= sum(len(self._daemons) + machine.gpus for machine in machines)
        for number, machine in enumerate(machines):
            name, zone = f"ip-10-{number // 250}-{number % 250}-17.compute.invalid", self._random.choice(_ZONES)
            labels = {HOSTNAME: name, TYPE: machine.name, ZONE: zone, "cloud.invalid/instance": f"i-{number:017x}"}
            labels |= {"kubernetes.io/os": "linux", "kubernetes.io/arch": "amd64", "cloud.invalid/group": machine.name}
            cpu, kib = machine.cores * 1000 - 110, int(machine.gib * 2**20 * 0.97) - 4 * self._random.randrange(4000)
            self.nodes[name] = objects.node(name, labels, cpu, kib, machine.gpus, tainted=bool(machine.gpus))
            if machine.gpus:
                sizes = [None] * machine.gpus
            else:
                sizes = list(self._fill(cpu - sum(daemon.cpu for daemon in self._daemons), pods // general))
                pods, general = pods - len(sizes), general - 1
            placed = list(self._daemons)
            for each in sizes:
                workloads, odds = self._eligible(machine, zone, each)
                placed += self._random.choices(workloads, cum_weights=odds)
            for workload in placed:
                self._add_pod(workload, RUNNING, name)
            self.small_pods_that_fit[name] = min(
                (cpu - sum(workload.cpu for workload in placed)) // SMALL_CPU,
                (kib // 1024 - sum(workload.memory for workload in placed)) // SMALL_MEMORY,
                110 - len(placed),
            )

    def _fill(self, cpu, count):
        """The CPU requests of `count` pods that leave little more than the spare room."""
        cpu -= _SPARE_CPU
        for left in range(count, 0, -1):
            fitting = [each for each in _CPUS if each <= cpu - _CPUS[0] * (left - 1)]
            if left > 12 and self._random.random() < 0.4:
                chosen = self._random.choice(fitting[:-1] or fitting)
            else:
                chosen = next((each for each in fitting if each >= cpu / left), fitting[-1])
            cpu -= chosen
            yield chosen

    def _add_backlog(self, count):
        large = [workload for workload in self.workloads if workload.cpu >= 1000]
        queued = self._random.sample(large, max(1, len(large) // 5))
        hungry = next(workload for workload in large if workload.cpu == _CPUS[-1])
        for number in range(count):
            self._add_pod(self._random.choice(queued) if number % 10 else hungry, UNSCHEDULABLE)
