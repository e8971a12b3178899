"""How fast a queue of pods is bound on the real control plane."""

import base64
import contextlib
import json
import re
import sys
import time

import yaml

from benchmarks.bindings import Bindings
from benchmarks.figures import Figure
from benchmarks.flags import STOCK_BESIDE
from benchmarks.live import count_gated, create_all, filter_calls, in_turn, operator_writes, wait_for_nodes
from benchmarks.scale.population import scaled
from benchmarks.scale.rig import cpu_seconds, profiled
from tests.localcluster import objects
from tests.localcluster.binaries import binary
from tests.localcluster.cluster import NAMESPACE, RELEASE, ROOT, temporary_cluster
from tests.localcluster.processes import LOOPBACK, free_port, wait_for
from tests.localcluster.world import World

NODES = 1_000
_QPS = 5000
_RATE_LIMITS = (f"--set=scheduler.qps={_QPS}", f"--set=scheduler.burst={_QPS}")
_TEAMS = 10
_CHART_SCHEDULER = f"{RELEASE}-scheduler"


def _add_nodes(cluster, count):
    nodes = [
        objects.node(f"node-{n}", cpu=(16, 32, 64)[n % 3], memory=f"{2**27 - 4 * n}Ki", pods=110) for n in range(count)
    ]
    create_all(cluster, "nodes", [(None, node) for node in nodes])
    wait_for_nodes(cluster)


def _chart_config(cluster):
    return cluster.api.get("configmaps", _CHART_SCHEDULER, NAMESPACE)["data"]["config.yaml"]


def _unpack_secret(cluster, name):
    folder = cluster.folder / name
    folder.mkdir(exist_ok=True)
    for file, content in cluster.api.get("secrets", name, NAMESPACE)["data"].items():
        (folder / file).write_bytes(base64.b64decode(content))
    return folder


class _Race:
    """Each public method gives one scheduler the cluster to itself, and returns its pods a second."""

    def __init__(self, cluster, size, options):
        self._cluster, self._size, self._options = cluster, size, options
        self._count = scaled(options.pods, size, _TEAMS)
        self._world = world = World(cluster, suffix="")
        self._operators, self._schedulers = cluster.replicas(), cluster.replicas("scheduler")
        self._managed = [world.namespace(f"team-{n}", 1 + n % 3) for n in range(_TEAMS)]
        self._unmanaged = [world.namespace(f"stock-{n}", None) for n in range(_TEAMS)]
        self.note, self.writes_per_pod = "", None  # of fairshare's last turn
        self.cpu_per_pod = {}  # milliseconds, by extender
        self._stop_chart()
        cluster.process("kube-scheduler").stop(grace=0)
        _add_nodes(cluster, scaled(NODES, size, 3))
        cluster.process("kwok").stop(grace=0)  # starting the pods would cost more than scheduling them

    def stock(self):
        config = {"apiVersion": "kubescheduler.config.k8s.io/v1", "kind": "KubeSchedulerConfiguration"}
        return self._run_scheduler(config, "default-scheduler")

    def echo(self):
        """The chart's scheduler configuration, with an extender that decides nothing."""
        cluster, port = self._cluster, free_port()
        server, client = (_unpack_secret(cluster, f"{name}-tls") for name in (RELEASE, _CHART_SCHEDULER))
        config = yaml.safe_load(_chart_config(cluster).replace("/etc/fairshare/tls", str(client)))
        for extender in config["extenders"]:
            # Not ignorable, so that no pod is bound without it.
            extender |= {"urlPrefix": f"https://{LOOPBACK}:{port}", "ignorable": False}
            if "prioritizeVerb" in extender:
                extender["prioritizeVerb"] = "no-scores"
        process = cluster.process("echo")
        process.start([sys.executable, "-m", "benchmarks.scale.peers", "echo", port, server], cwd=ROOT)
        wait_for(lambda: "listening" in process.log(), lambda: f"the echo handler\n{process.log()}")
        used = cpu_seconds([process.pid])
        rate = self._run_scheduler(config, RELEASE)
        self.cpu_per_pod["echo"] = (cpu_seconds([process.pid]) - used) / self._count * 1000
        process.stop(grace=0)
        process.log_file.unlink()
        return rate

    def fairshare(self):
        cluster, count, profile = self._cluster, self._count, self._options.profile
        for replica in self._operators:
            replica.start()
        self._bypass_forwarder()
        for namespace in self._managed:
            self._world.wait_for_quota(namespace)
        pids = [replica.process.pid for replica in self._operators]
        written, used = operator_writes(cluster), cpu_seconds(pids)
        gated = count_gated(self._enqueue(self._managed, RELEASE))
        with profiled(pids[0], profile / f"throughput-{self._size:g}.txt") if profile else contextlib.nullcontext():
            rate = self._drain(self._managed, lambda: [each.start(wait=False) for each in self._schedulers])
        self.cpu_per_pod["fairshare"] = (cpu_seconds(pids) - used) / count * 1000
        self.note = f"{gated} gated; {filter_calls(cluster):.0f} filter calls"
        if (judged := filter_calls(cluster, result="allowed")) < count:
            self.note += f"; ONLY {judged:.0f} OF {count} PODS WERE JUDGED"
        self.writes_per_pod = (operator_writes(cluster) - written) / count
        self._stop_chart()
        self._delete_pods(self._managed)
        return rate

    def _stop_chart(self):
        for replica in (*self._schedulers, *self._operators):
            replica.stop()

    def _bypass_forwarder(self):
        """A real Service is in the kernel, and its stand-in is a Python process."""
        address = f"{LOOPBACK}:{self._operators[0].port('extender')}"
        direct = re.sub(rf"{re.escape(LOOPBACK)}:\d+", address, _chart_config(self._cluster))
        self._cluster.api.patch("configmaps", _CHART_SCHEDULER, {"data": {"config.yaml": direct}}, NAMESPACE)

    def _run_scheduler(self, config, name):
        folder, process = self._cluster.folder, self._cluster.process("kube-scheduler")
        connection = {"kubeconfig": str(folder / "pki/scheduler.kubeconfig"), "qps": _QPS, "burst": _QPS}
        path = folder / "baseline-scheduler.json"
        path.write_text(json.dumps(config | {"clientConnection": connection, "leaderElection": {"leaderElect": False}}))
        self._enqueue(self._unmanaged, name)
        command = [binary("kube-scheduler"), f"--config={path}", "--secure-port=0"]
        rate = self._drain(self._unmanaged, lambda: process.start(command))
        process.stop(grace=0)
        self._delete_pods(self._unmanaged)
        return rate

    def _enqueue(self, namespaces, scheduler):
        shapes = [objects.pod(cpu=cpu, memory="1Gi", schedulerName=scheduler) for cpu in ("250m", "500m", "1")]
        pods = [(namespaces[n * _TEAMS // self._count], shapes[n % len(shapes)]) for n in range(self._count)]
        return create_all(self._cluster, "pods", pods)

    def _drain(self, namespaces, start_scheduler):
        """From the first binding to the last."""
        bindings = Bindings(self._cluster, namespaces)
        start_scheduler()
        bindings.follow(self._count, quiet=60, patience=600)
        times = list(bindings.times.values())
        if len(times) < self._count:
            raise TimeoutError(f"only {len(times)} of {self._count} pods were bound\n{self._cluster.logs()}")
        return (self._count - 1) / (times[-1] - times[0])

    def _delete_pods(self, namespaces):
        for namespace in namespaces:
            self._cluster.api.delete("pods", namespace=namespace, gracePeriodSeconds=0)
        time.sleep(1)  # for the controllers to take it in


def throughput(size, options):
    """Pods bound a second on 1,000 nodes, beside the stock scheduler and beside an extender that only echoes."""
    with temporary_cluster(STOCK_BESIDE, *_RATE_LIMITS, *options.helm) as cluster:
        race = _Race(cluster, size, options)
        for run in range(options.runs):
            rates = {name: getattr(race, name)() for name in in_turn(("stock", "echo", "fairshare"), run)}
            ours, stock, echo = rates["fairshare"], rates["stock"], rates["echo"]
            yield Figure("throughput", ours, "pods/s", stock, "stock", least=0.9, relative=True, note=race.note)
            yield Figure("throughput, beside an extender that echoes", ours, "pods/s", echo, "echo", relative=True)
            yield Figure("throughput of an extender that echoes", echo, "pods/s", stock, "stock", relative=True)
            cpu = race.cpu_per_pod
            yield Figure("CPU for each pod, with its admission", cpu["fairshare"], "ms", cpu["echo"], "echo", most=2)
            yield Figure("writes per scheduled pod", race.writes_per_pod, "writes", most=1)
