"""A real Prometheus on loopback, which scrapes the local cluster's operators as the chart's ServiceMonitor says."""

from contextlib import contextmanager

import requests
import yaml

from tests.localcluster.binaries import binary
from tests.localcluster.cluster import CHART, NAMESPACE
from tests.localcluster.processes import LOOPBACK, Process, free_port, wait_for


class Prometheus:
    def __init__(self, session, address):
        self._session, self._address = session, address

    def is_ready(self):
        try:
            return self._session.get(f"http://{self._address}/-/ready", timeout=5).ok
        except requests.ConnectionError:
            return False

    def ask(self, route, **parameters):
        answer = self._session.get(f"http://{self._address}/api/v1/{route}", params=parameters, timeout=10).json()
        assert answer["status"] == "success" and not answer.get("warnings"), (parameters, answer)
        return answer["data"]

    def query(self, expression):
        """Each series' labels and value."""
        return [(each["metric"], float(each["value"][1])) for each in self.ask("query", query=expression)["result"]]

    def rules(self):
        return [rule for group in self.ask("rules")["groups"] for rule in group["rules"]]


@contextmanager
def prometheus(cluster, folder):
    targets = [
        {"targets": [f"{LOOPBACK}:{replica.port('metrics')}"], "labels": {"namespace": NAMESPACE, "pod": replica.name}}
        for replica in cluster.replicas()
    ]
    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "500ms"},
        "rule_files": [str(CHART / "monitoring" / "alerts.yaml")],
        "scrape_configs": [{"job_name": "fairshare", "honor_labels": True, "static_configs": targets}],
    }
    (folder / "prometheus.yaml").write_text(yaml.safe_dump(config))
    address, process = f"{LOOPBACK}:{free_port()}", Process(folder, "prometheus")
    flags = [f"--web.listen-address={address}", "--scrape.discovery-reload-interval=100ms"]
    process.start([binary("prometheus"), "--config.file=prometheus.yaml", *flags], cwd=folder)
    try:
        with requests.Session() as session:
            session.trust_env = False
            server = Prometheus(session, address)
            wait_for(server.is_ready, lambda: f"Prometheus:\n{process.log()[-2000:]}")
            yield server
    finally:
        process.stop(grace=0)
