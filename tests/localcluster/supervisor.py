"""The kubelet of the chart's own pods: runs each as a local process and reports its status.

The real Deployment and Job controllers make the pods, so replicas, rollouts, hooks and `helm --wait` are theirs.
"""

import asyncio
import functools
import json
import logging
import signal
import sys
import threading
import time
from datetime import UTC, datetime
from pathlib import Path

import requests
import urllib3
from yarl import URL

from tests.localcluster import container
from tests.localcluster.api import ApiError
from tests.localcluster.cluster import NAMESPACE, PARKED, SERVICE_PORTS, LocalCluster, Replica
from tests.localcluster.forwarder import forward
from tests.localcluster.processes import free_port

TICK_SECONDS = 0.25
RESTART_SECONDS = 1
log = logging.getLogger("supervisor")


class PodRunner(threading.Thread):
    def __init__(self, folder, pod):
        super().__init__(name=pod["metadata"]["name"], daemon=True)
        self.cluster = LocalCluster(folder)
        self.pod = pod
        (self.container,) = pod["spec"]["containers"]
        self.replica = Replica(self.cluster, self.name)
        self.ports = {port["containerPort"]: free_port() for port in self.container.get("ports", [])}
        self.named_ports = {port["name"]: self.ports[port["containerPort"]] for port in self.container.get("ports", [])}
        self.deleted = threading.Event()
        self.child = None
        self.starts = 0
        self.ready = False
        self.failed_probes = 0
        self.next_start = self.next_probe = 0
        self.reported = None
        self.replica.folder.mkdir(parents=True, exist_ok=True)
        (self.replica.folder / "ports.json").write_text(json.dumps(self.named_ports))
        (self.replica.folder / "pod.json").write_text(json.dumps(pod))

    def endpoint(self, port_name_or_number):
        return container.address_of(self.pod), (self.named_ports | self.ports)[port_name_or_number]

    def run(self):
        while not self.deleted.is_set():
            try:
                self.step()
            except Exception as error:  # like a kubelet, outlast a missing Secret or an API server that is down
                log.warning("%s: %r", self.name, error)
                self.deleted.wait(RESTART_SECONDS)
            self.deleted.wait(TICK_SECONDS)
        self.ready = False
        self.replica.process.stop(self.pod["spec"]["terminationGracePeriodSeconds"])

    def step(self):
        if self.child and (code := self.child.poll()) is not None:
            policy = self.pod["spec"]["restartPolicy"]
            if policy == "Never" or (policy == "OnFailure" and code == 0):
                self.ready = False
                self.report("Failed" if code else "Succeeded", {"terminated": {"exitCode": code}})
                return
            log.info("%s ended with status %s", self.name, code)
            self.child, self.ready, self.next_start = None, False, time.monotonic() + RESTART_SECONDS
        if not self.child and time.monotonic() >= self.next_start and not self.replica.hold_file.exists():
            self.launch()
        if self.child:
            self.probe()
        self.report("Running", {"running": {}} if self.child else {"waiting": {"reason": "CrashLoopBackOff"}})

    def launch(self):
        program, proxy = map(self.cluster.settings.get, ("fairshare", "api_proxy"))
        launch = container.prepare(self.cluster.api, self.pod, self.replica.folder, self.ports, program, proxy)
        log.info("%s: %s", self.name, " ".join(map(str, launch.command)))
        self.child = self.replica.process.start(launch.command, launch.env, cwd=self.replica.folder)
        self.starts += 1

    def probe(self):
        probe = self.container.get("readinessProbe")
        if not probe:
            self.ready = True
        elif not self.ready or time.monotonic() >= self.next_probe:
            self.next_probe = time.monotonic() + probe["periodSeconds"]
            if self.answers(probe):
                self.ready, self.failed_probes = True, 0
            else:
                self.failed_probes += 1
                self.ready = self.ready and self.failed_probes < probe["failureThreshold"]

    def answers(self, probe):
        target = probe["httpGet"]
        host, port = self.endpoint(target["port"])
        url = str(URL.build(scheme=target["scheme"].lower(), host=host, port=port, path=target["path"]))
        try:
            return requests.get(url, timeout=probe["timeoutSeconds"], verify=False).ok  # a kubelet does not verify
        except requests.RequestException:
            return False

    def report(self, phase, state):
        if self.reported == (current := (phase, state, self.ready, self.starts)):
            return
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        status = {
            "phase": phase,
            "conditions": [{"type": "Ready", "status": str(self.ready), "lastTransitionTime": now}],
            "containerStatuses": [
                {
                    "name": self.container["name"],
                    "image": self.container["image"],
                    "ready": self.ready,
                    "restartCount": max(self.starts - 1, 0),
                    "state": state,
                }
            ],
        }
        self.cluster.api.patch("pods/status", self.name, {"status": status}, NAMESPACE)
        self.reported = current


class Supervisor:
    def __init__(self, folder):
        self.cluster = LocalCluster(folder)
        self.runners = {}
        self.services = []

    def sync(self):
        pods = self.cluster.api.list("pods", NAMESPACE, fieldSelector=f"spec.schedulerName={PARKED}")
        self.services = self.cluster.api.list("services", NAMESPACE)
        wanted = {pod["metadata"]["uid"]: pod for pod in pods if "deletionTimestamp" not in pod["metadata"]}
        runners = {uid: runner for uid, runner in self.runners.items() if runner.is_alive()}
        for uid in runners.keys() - wanted.keys():
            runners[uid].deleted.set()
        for uid, pod in wanted.items():
            if uid not in runners:
                runners[uid] = PodRunner(self.cluster.folder, pod)
                runners[uid].start()
            runners[uid].pod = pod
        self.runners = runners
        found = self.cluster.api.list("secrets", NAMESPACE, fieldSelector="type=kubernetes.io/tls")
        secrets = {secret["metadata"]["name"]: secret["data"] for secret in found}
        for runner in runners.values():
            if runner.child:
                container.refresh_secrets(runner.pod, runner.replica.folder, secrets)

    def backends(self, port_name):
        return [
            runner.endpoint(port["targetPort"])
            for service in self.services
            for port in service["spec"]["ports"]
            if port.get("name") == port_name
            for runner in self.runners.values()
            if runner.ready and service["spec"]["selector"].items() <= runner.pod["metadata"]["labels"].items()
            if port["targetPort"] in runner.named_ports
        ]

    async def run(self):
        stopping = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopping.set)
        ports = self.cluster.settings["ports"]
        servers = [await forward(ports[name], functools.partial(self.backends, name)) for name in SERVICE_PORTS]
        while not stopping.is_set():
            try:
                await asyncio.to_thread(self.sync)
            except (ApiError, requests.RequestException, ValueError) as error:
                log.warning("cannot read the chart's pods: %s", error)
            await asyncio.sleep(2 * TICK_SECONDS)
        for server in servers:
            server.close()


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    urllib3.disable_warnings(urllib3.exceptions.InsecureRequestWarning)
    asyncio.run(Supervisor(Path(sys.argv[1])).run())
