"""A real Prometheus on loopback, which scrapes the local cluster's operators as the chart's ServiceMonitor says."""

import base64
from contextlib import contextmanager

import requests
import yaml

from tests.localcluster.binaries import binary
from tests.localcluster.cluster import CHART, NAMESPACE, RELEASE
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


def accept_service_monitors(cluster):
    """A CRD that stores them as they come, in place of the Prometheus Operator's."""
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    spec = {
        "group": "monitoring.coreos.com",
        "scope": "Namespaced",
        "names": {"kind": "ServiceMonitor", "plural": "servicemonitors"},
        "versions": [{"name": "v1", "served": True, "storage": True, "schema": schema}],
    }
    name = "servicemonitors.monitoring.coreos.com"
    crd = {"apiVersion": "apiextensions.k8s.io/v1", "kind": "CustomResourceDefinition", "spec": spec}
    cluster.kubectl("apply", "-f", "-", stdin=yaml.safe_dump(crd | {"metadata": {"name": name}}))
    cluster.kubectl("wait", "--for=condition=Established", f"crd/{name}")


def _scrape_config(cluster):
    """What the Prometheus Operator makes of the installed ServiceMonitor. A field that is not known here fails."""

    def secret(selector):
        return base64.b64decode(
            cluster.api.get("secrets", selector["name"], NAMESPACE)["data"][selector["key"]]
        ).decode()

    path = f"apis/monitoring.coreos.com/v1/namespaces/{NAMESPACE}/servicemonitors/{RELEASE}"
    (endpoint,) = cluster.api.request("GET", path).json()["spec"]["endpoints"]
    tls = endpoint["tlsConfig"]
    assert endpoint.keys() == {"port", "interval", "honorLabels", "scheme", "authorization", "tlsConfig"}
    assert tls.keys() == {"ca", "serverName"}
    targets = [
        {
            "targets": [f"{LOOPBACK}:{replica.port(endpoint['port'])}"],
            "labels": {"namespace": NAMESPACE, "pod": replica.name},
        }
        for replica in cluster.replicas()
    ]
    return {
        "job_name": "fairshare",
        "honor_labels": endpoint["honorLabels"],
        "scheme": endpoint["scheme"],
        "authorization": {"type": "Bearer", "credentials": secret(endpoint["authorization"]["credentials"])},
        "tls_config": {"ca": secret(tls["ca"]["secret"]), "server_name": tls["serverName"]},
        "static_configs": targets,
    }


@contextmanager
def prometheus(cluster, folder):
    """The release must have been installed with `monitoring.serviceMonitor`."""
    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "500ms"},
        "rule_files": [str(CHART / "monitoring" / "alerts.yaml")],
        "scrape_configs": [_scrape_config(cluster)],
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
