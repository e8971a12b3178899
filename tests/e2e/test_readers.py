"""Who may read the page and the metrics, and `fairshare page`."""

import http.client
import json
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
import yaml

from fairshare.cli.main import main
from fairshare.names import PAGE_AUDIENCE, PAGE_TOKEN_HEADER
from fairshare.runtime.serving.page.drawing import SCRIPT
from tests.localcluster import credentials
from tests.localcluster.api import Api, ApiError
from tests.localcluster.cluster import NAMESPACE, RELEASE
from tests.localcluster.loopback import get
from tests.localcluster.pod_network import pod_network
from tests.localcluster.processes import LOOPBACK, clean_environment, wait_for
from tests.localcluster.world import World

PAGE = f"{RELEASE}-page"


@pytest.fixture(scope="module")
def tenant(cluster):
    """A namespace with a share."""
    world = World(cluster)
    name = world.namespace("private")
    world.add_nodes(world.node("only", cpu=4))
    world.pods(name, 1)
    world.expect_metric("fairshare_share", {name: 1})
    yield name
    world.clear()


def token(api, namespace, account, **spec):
    return api.create("serviceaccounts/token", {"spec": spec}, namespace, name=account)["status"]["token"]


def account(api, namespace, name):
    """The user name and the token of a new service account."""
    api.create("serviceaccounts", {"metadata": {"name": name}}, namespace)
    return f"system:serviceaccount:{namespace}:{name}", token(api, namespace, name)


def bearer(secret):
    return {"Authorization": f"Bearer {secret}"}


@contextmanager
def bound(cluster, role, users, allows, namespace=None):
    """Binds a ClusterRole, and waits until it `allows` these attributes."""
    kind = "rolebindings" if namespace else "clusterrolebindings"
    reference = {"apiGroup": "rbac.authorization.k8s.io", "kind": "ClusterRole", "name": role}
    subjects = [{"kind": "User", "name": user} for user in users]
    binding = {"metadata": {"name": f"test-{role}"}, "roleRef": reference, "subjects": subjects}
    cluster.api.create(kind, binding, namespace)
    try:
        path, review = "apis/authorization.k8s.io/v1/subjectaccessreviews", {"spec": {"user": users[0], **allows}}
        wait_for(lambda: cluster.api.request("POST", path, review).json()["status"]["allowed"], "the role to apply")
        yield
    finally:
        cluster.api.delete(kind, f"test-{role}", namespace)


def test_a_caller_who_was_not_let_in_learns_no_name(local, tenant):
    (replica,) = local.replicas()
    _, unbound = account(local.api, tenant, "unbound")
    for headers, status in (({}, 401), (bearer("made-up"), 401), (bearer(unbound), 403)):
        for path in ("/", "/metrics"):
            answer = replica.get(path, headers)
            assert answer.status == status
            assert len(answer.text.splitlines()) == 1
    assert [replica.get(path)[:2] for path in ("/healthz", "/readyz")] == [(200, "ok\n"), (200, "ready\n")]
    with pytest.raises((ConnectionError, http.client.BadStatusLine)):
        get("http", LOOPBACK, replica.port("metrics"), "/metrics")


def test_the_role_for_scrapers_opens_the_metrics_and_not_the_page(local, tenant):
    (replica,) = local.replicas()
    user, secret = account(local.api, tenant, "scraper")
    with bound(local, f"{RELEASE}-metrics", [user], {"nonResourceAttributes": {"verb": "get", "path": "/metrics"}}):
        assert f'namespace="{tenant}"' in replica.get("/metrics", bearer(secret)).text
        assert replica.get("/", bearer(secret)).status == 403
        assert replica.get("/metrics", {PAGE_TOKEN_HEADER: secret}).status == 401  # it has another audience


def test_a_token_of_the_pages_account_is_brief_and_opens_nothing_else(local, tenant):
    (replica,) = local.replicas()
    right = {"audiences": [PAGE_AUDIENCE], "expirationSeconds": 600}
    for wrong in ({"audiences": []}, {"audiences": [PAGE_AUDIENCE, "other"]}, {"expirationSeconds": 601}):
        with pytest.raises(ApiError, match="last 10 minutes"):
            token(local.api, NAMESPACE, PAGE, **right | wrong)
    secret = token(local.api, NAMESPACE, PAGE, **right)
    assert [replica.get(path, {PAGE_TOKEN_HEADER: secret}).status for path in ("/", "/metrics")] == [200, 403]
    holder = Api(local.kubeconfig)
    holder.session.headers.update(bearer(secret))
    with pytest.raises(ApiError) as refusal:
        holder.request("GET", "api")
    assert refusal.value.status == 401


def kubeconfig_with(cluster, path, user):
    config = yaml.safe_load(cluster.kubeconfig.read_text())
    config["users"][0]["user"] = user
    path.write_text(yaml.safe_dump(config))
    return path


@contextmanager
def fairshare_page(kubeconfig):
    command = [sys.executable, "-m", "fairshare", "page", "--no-browser", f"--kubeconfig={kubeconfig}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=clean_environment()) as process:
        try:
            yield process.stdout
        finally:
            process.kill()


def test_the_command_shows_the_page_to_a_certificate_and_a_plugin_with_only_the_role(local, tenant, tmp_path, capsys):
    certificate, key = credentials.write_client_certificate(tmp_path, "alice", local.folder / "pki")
    by_certificate = {"client-certificate": str(certificate), "client-key": str(key)}
    user, secret = account(local.api, tenant, "bob")
    version = "client.authentication.k8s.io/v1"
    printed = json.dumps({"apiVersion": version, "kind": "ExecCredential", "status": {"token": secret}})
    by_plugin = {"exec": {"apiVersion": version, "command": "echo", "args": [printed], "interactiveMode": "Never"}}
    alice, bob = (
        kubeconfig_with(local, tmp_path / "a", by_certificate),
        kubeconfig_with(local, tmp_path / "b", by_plugin),
    )

    assert main(["page", "--no-browser", f"--kubeconfig={alice}"]) == 1
    assert f"ClusterRole {PAGE}" in capsys.readouterr().err
    assert main(["page", "--no-browser", "--name=other", f"--kubeconfig={local.kubeconfig}"]) == 1
    assert "pass --name and -n" in capsys.readouterr().err

    proxy = {"namespace": NAMESPACE, "verb": "get", "resource": "services", "subresource": "proxy"}
    allows = {"resourceAttributes": proxy | {"name": f"https:{RELEASE}:metrics"}}
    with pod_network(local), bound(local, PAGE, ["alice", user], allows, NAMESPACE):
        wait_for(lambda: is_proxied(local), "the API server to find the operator")
        with fairshare_page(alice) as first, fairshare_page(bob) as second:
            for output in (first, second):
                url = urlsplit(output.readline().strip())
                assert url.hostname == LOOPBACK

                def page(query, url=url):
                    return get("http", LOOPBACK, url.port, url.path + query)

                wait_for(lambda: f'href="?q=namespace/{tenant}"' in page("").text, "the tenant's link")
                assert f'title="{tenant}: 1"' in page(f"?q=namespace/{tenant}").text
                assert "span is ignored" in page("?span=never").text
                assert f">{SCRIPT}</script>" in page("").text  # the API server rewrites HTML, and a hash must match


def is_proxied(cluster):
    try:
        return cluster.api.request(
            "GET", f"api/v1/namespaces/{NAMESPACE}/services/https:{RELEASE}:metrics/proxy/healthz"
        )
    except ApiError:
        return False
