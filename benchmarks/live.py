"""What the benchmarks on the real control plane have in common."""

import contextlib
import itertools
import math
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from tests.localcluster.api import Api, ApiError
from tests.localcluster.cluster import is_ready
from tests.localcluster.processes import wait_for

_GATE = {"name": "fairshare.sched/queue"}
_CLIENTS = 4


def in_turn(contenders, run):
    """Another one goes first in each run, since a cluster that has been used is slower."""
    first = run % len(contenders)
    return [*contenders[first:], *contenders[:first]]


def create_all(cluster, resource, bodies):
    """`bodies` are pairs of a namespace and an object. Returns what the server made of them."""

    def create(api, namespace, body):
        try:
            return api.create(resource, body, namespace)
        except ApiError as error:  # a controller would try again too
            if error.status != 409 and "quota" not in str(error):
                raise
            return None

    def work(part):
        api = Api(cluster.kubeconfig)
        wanted = itertools.takewhile(lambda _: not ended.is_set(), part)
        return [wait_for(lambda pair=pair: create(api, *pair), f"the quota to admit {resource}") for pair in wanted]

    step, ended, started = math.ceil(len(bodies) / _CLIENTS), threading.Event(), time.monotonic()
    with ThreadPoolExecutor(_CLIENTS) as pool, contextlib.ExitStack() as stack:
        stack.callback(ended.set)  # or an interrupt would wait for all the rest
        parts = pool.map(work, (bodies[start : start + step] for start in range(0, len(bodies), step)))
        made = [each for part in parts for each in part]
    print(f"  made {len(made)} {resource} in {time.monotonic() - started:.0f} s", file=sys.stderr)
    return made


def wait_for_nodes(cluster):
    """A node loses its taint before kwok reports on it, and is lost a minute later if kwok never does."""

    def open_():
        return all(is_ready(node) and not node["spec"].get("taints") for node in cluster.api.list("nodes"))

    wait_for(open_, "the nodes to be ready", 300, interval=1)


def count_gated(pods):
    return sum(_GATE in pod["spec"].get("schedulingGates", ()) for pod in pods)


def filter_calls(cluster, **labels):
    return sum(replica.metric("fairshare_filter_answers_total", **labels) for replica in cluster.replicas())


def operator_writes(cluster):
    """Without the renewals of the Lease."""
    name = "fairshare_api_writes_total"
    return sum(replica.metric(name) - replica.metric(name, kind="Lease") for replica in cluster.replicas())


def wait_until_swept(cluster):
    """Emptying the last run's namespaces would take CPU from this one."""
    wait_for(
        lambda: not cluster.api.list("namespaces", fieldSelector="status.phase=Terminating"),
        "deleted namespaces to go",
        180,
        0.5,
    )
