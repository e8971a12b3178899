"""The chart on a live cluster."""

import base64
import re

import pytest
import requests
import yaml

from tests.localcluster.cluster import NAMESPACE, RELEASE, ROOT
from tests.localcluster.processes import LOOPBACK, wait_for


def certificates(cluster):
    return [cluster.api.get("secrets", f"{RELEASE}-{name}", NAMESPACE)["data"] for name in ("tls", "scheduler-tls")]


def test_the_liveness_probe_is_answered(cluster):
    (pod,) = cluster.chart_pods("operator")
    assert cluster.http_get(pod["metadata"]["name"], pod["spec"]["containers"][0]["livenessProbe"]["httpGet"]["path"])


def test_an_upgrade_applies_values_and_keeps_the_certificates(world, cluster, reinstall):
    before = certificates(cluster)
    excluded = f"excluded{world.suffix}"
    reinstall("--set=alpha=inf", f"--set=excludeNamespaces={{{excluded}}}")
    assert certificates(cluster) == before
    world.add_nodes(world.node("only"))
    assert world.namespace("excluded", routed=False) == excluded
    world.wait_for_quota(world.namespace("included"))
    assert world.scheduler_for(excluded) == "default-scheduler"
    assert world.quota(excluded) is None


def test_the_extender_answers_only_a_caller_with_a_certificate(local, tmp_path):
    for name, content in certificates(local)[1].items():
        (tmp_path / name).write_bytes(base64.b64decode(content))
    (replica,) = local.replicas()
    url = f"https://{LOOPBACK}:{replica.port('extender')}/filter"
    call = {"Pod": {"metadata": {"name": "p", "namespace": "default", "uid": "p"}, "spec": {}}, "NodeNames": ["n"]}
    with requests.Session() as session:
        session.trust_env, session.verify = False, str(tmp_path / "ca.crt")
        with pytest.raises(requests.ConnectionError):
            session.post(url, json=call, timeout=5)
        session.cert = (str(tmp_path / "tls.crt"), str(tmp_path / "tls.key"))
        assert session.post(url, json=call, timeout=5).json()["NodeNames"] == ["n"]


def test_the_plain_install_is_accepted(cluster):
    # Under other names, since the release has these.
    manifests = re.sub(
        rf"name: (zzz-)?{RELEASE}(?!-system|s\.)", "name: plain", cluster.kubectl("kustomize", ROOT / "manifests")
    )
    assert "deployment.apps/plain created" in cluster.kubectl("apply", "--dry-run=server", "-f", "-", stdin=manifests)


def test_the_plain_installs_job_keeps_the_certificates_that_exist(world, cluster):
    """As in an upgrade. test_certificates.py has the same Job make new ones."""
    before, job = (certificates(cluster), cluster.webhook_path()), f"{RELEASE}-certs"
    objects = filter(None, yaml.safe_load_all(cluster.kubectl("kustomize", ROOT / "manifests")))
    manifests = yaml.safe_dump_all(each for each in objects if each["metadata"]["name"] == job)
    cluster.kubectl("apply", "-f", "-", stdin=manifests)
    try:
        cluster.kubectl("wait", "-n", NAMESPACE, "--for=condition=Complete", "--timeout=90s", "job", job)
    finally:
        cluster.kubectl("delete", "-f", "-", stdin=manifests)
    assert (certificates(cluster), cluster.webhook_path()) == before
    a = world.namespace("a")
    wait_for(lambda: world.is_gated(a), "the webhook to be reached")
