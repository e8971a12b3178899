"""One run of one contender, on a cluster of its own."""

import json
import os
import signal
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from benchmarks.beside_kueue import workload
from benchmarks.beside_kueue.measures import Stay
from benchmarks.live import wait_for_nodes
from tests.localcluster.api import Api
from tests.localcluster.binaries import module_of
from tests.localcluster.cluster import LocalCluster

_JOB_LABEL = "batch.kubernetes.io/job-name"
# With this on, the API server refuses Kueue 0.17's edit of an evicted Job for about a second, and Kueue keeps retrying.
_OLDER_JOB_RULE = "--feature-gates=MutableSchedulingDirectivesForSuspendedJobs=false"


class _Cluster(LocalCluster):
    def start(self, program, *flags):
        if program == "kube-apiserver" and module_of(program) == "kubernetes":
            flags = (*flags, _OLDER_JOB_RULE)
        super().start(program, *flags)


def run(contender, jobs, options):
    """Each pod's stay on a node, and the CPU seconds of each part of the cluster meanwhile."""
    with _new_cluster() as cluster:
        for node in workload.nodes():
            cluster.api.create("nodes", node)
        with contender.installed(cluster, options) as installed, ThreadPoolExecutor(1) as pool:
            wait_for_nodes(cluster)
            parts = {
                "controller": installed.controller,
                "schedulers": [cluster.process("kube-scheduler"), *installed.schedulers],
                "API server": [cluster.process("kube-apiserver"), cluster.process("etcd")],
                "controller manager": [cluster.process("kube-controller-manager")],
            }
            groups = {part: {process.pid for process in processes} for part, processes in parts.items()}
            before, started = {part: cpu_seconds(each) for part, each in groups.items()}, time.monotonic()
            stays = pool.submit(_watch, Api(cluster.kubeconfig), started, options.seconds)
            for job in jobs:
                time.sleep(max(started + job.arrives - time.monotonic(), 0))
                cluster.api.create("jobs", workload.manifest(job, installed.labels), job.namespace)
            time.sleep(max(started + options.seconds - time.monotonic(), 0))
            cpu = {part: cpu_seconds(each) - before[part] for part, each in groups.items()}
            for part, processes in parts.items():
                if {process.pid for process in processes} - {None} != groups[part]:
                    raise RuntimeError(f"a process of the {part} ended during the run\n{cluster.logs()}")
            return stays.result(), cpu


@contextmanager
def _new_cluster():
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="fairshare-") as scratch:
        cluster = _Cluster(Path(scratch) / "cluster")
        try:
            cluster.up()
            yield cluster
        finally:
            cluster.down()


def cpu_seconds(groups):
    """User and system time of all threads and processes in these process groups, with their children that ended."""
    ticks = 0
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):  # it has ended
            fields = path.read_text().rpartition(")")[2].split()
            if int(fields[2]) in groups:
                ticks += sum(map(int, fields[11:15]))
    return ticks / os.sysconf("SC_CLK_TCK")


def _watch(api, started, seconds):
    """A stay lasts from a pod's binding to its end or deletion, as timed here."""
    query = {"watch": "true", "labelSelector": _JOB_LABEL, "fieldSelector": "spec.nodeName!="}
    query["timeoutSeconds"] = int(seconds) + 1
    bound, ended = {}, {}
    with api.session.get(f"{api.server}/api/v1/pods", params=query, stream=True, timeout=seconds + 60) as watch:
        watch.raise_for_status()
        for event in map(json.loads, watch.iter_lines(chunk_size=None)):
            pod, now = event["object"], time.monotonic() - started
            if event["type"] == "ERROR":
                raise RuntimeError(f"the watch of pods failed: {pod.get('message')}")
            metadata, phase = pod["metadata"], pod["status"]["phase"]
            if now > seconds or metadata["namespace"] not in workload.WEIGHTS:
                continue
            bound.setdefault(metadata["uid"], (metadata["labels"][_JOB_LABEL], pod["spec"]["nodeName"], now))
            if phase == "Succeeded":
                ended.setdefault(metadata["uid"], (now, "finished"))
            elif phase == "Failed" or event["type"] == "DELETED":
                ended.setdefault(metadata["uid"], (now, "evicted"))
    if time.monotonic() < started + seconds:
        raise RuntimeError("the API server ended the watch of pods early")
    return [Stay(*start, *ended.get(uid, (seconds, "running"))) for uid, start in bound.items()]
