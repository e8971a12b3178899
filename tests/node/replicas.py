"""The operator's pods on a real node."""

import base64
import re
import subprocess
from collections import Counter
from contextlib import contextmanager

import requests

from tests.localcluster.cluster import NAMESPACE, RELEASE
from tests.localcluster.processes import LOOPBACK, clean_environment, wait_for
from tests.node.tenants import PATIENCE, worker


def restarts(cluster):
    """Of the chart's containers, by pod."""
    counts = Counter()
    for pod in cluster.api.list("pods", NAMESPACE):
        for container in pod["status"].get("containerStatuses", ()):
            counts[pod["metadata"]["name"]] += container["restartCount"]
    return dict(+counts)


def standby(cluster):
    (name,) = {pod["metadata"]["name"] for pod in cluster.chart_pods("operator")} - {cluster.leader_name()}
    return name


def kill(cluster, name):
    """SIGKILL. Even a forced deletion would send SIGTERM first, so a pod on the node does it."""
    pod = cluster.api.get("pods", name, NAMESPACE)
    container = pod["status"]["containerStatuses"][0]["containerID"].rpartition("/")[2]
    script = f"kill -KILL $(grep -l {container} /proc/[0-9]*/cgroup | cut -d/ -f3)"
    killer = worker(script, gpus=0, hostPID=True, restartPolicy="Never", nodeName=pod["spec"]["nodeName"])
    killer["spec"]["securityContext"] = {"runAsUser": pod["spec"]["securityContext"]["runAsUser"]}
    cluster.api.create("pods", killer, "kube-system")

    def was_killed():
        (status,) = cluster.api.get("pods", name, NAMESPACE)["status"]["containerStatuses"]
        return any(status[when].get("terminated", {}).get("exitCode") == 137 for when in ("state", "lastState"))

    wait_for(was_killed, f"{name} to be killed", PATIENCE, 0.5)


@contextmanager
def extender_of(cluster, name, folder):
    """Yields a function that calls this very replica, with the scheduler's certificate."""
    for file, content in cluster.api.get("secrets", f"{RELEASE}-scheduler-tls", NAMESPACE)["data"].items():
        (folder / file).write_bytes(base64.b64decode(content))
    command = [cluster.folder / "bin/kubectl", "port-forward", f"--address={LOOPBACK}", "-n", NAMESPACE, name, ":8444"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=clean_environment()) as tunnel:
        try:
            address = re.search(r"from (\S+)", tunnel.stdout.readline())[1]
            with requests.Session() as session:
                session.trust_env, session.verify = False, str(folder / "ca.crt")
                session.cert = (str(folder / "tls.crt"), str(folder / "tls.key"))
                yield lambda path, body: session.post(f"https://{address}{path}", json=body, timeout=60).json()
        finally:
            tunnel.terminate()
