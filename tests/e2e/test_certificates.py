"""Replacing the certificates of a running installation."""

import base64
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

import yaml
from cryptography import x509

from fairshare.runtime.serving.tls.authority import Authority
from tests.chart.render import render
from tests.e2e.checks import failed_checks
from tests.localcluster.cluster import NAMESPACE, RELEASE, WEBHOOKS, LocalCluster
from tests.localcluster.processes import LOOPBACK, wait_for
from tests.localcluster.world import World

SECRETS = (f"{RELEASE}-tls", f"{RELEASE}-scheduler-tls")


def encoded(content):
    return base64.b64encode(content).decode()


def authorities(api):
    """In the operator's Secret, and in the webhook."""
    webhook = api.get("mutatingwebhookconfigurations", WEBHOOKS)["webhooks"][0]
    found = api.get("secrets", SECRETS[0], NAMESPACE)["data"]["ca.crt"], webhook["clientConfig"].get("caBundle", "")
    return tuple(map(base64.b64decode, found))


def hosts(api):
    certificate = base64.b64decode(api.get("secrets", SECRETS[0], NAMESPACE)["data"]["tls.crt"])
    extension = x509.load_pem_x509_certificate(certificate).extensions.get_extension_for_class(
        x509.SubjectAlternativeName
    )
    return {str(name.value) for name in extension.value}


def trust(api, bundle):
    configure(api, "caBundle", encoded(bundle))


def configure(api, field, value):
    patch = [{"op": "add", "path": f"/webhooks/0/clientConfig/{field}", "value": value}]
    api.request("PATCH", api.path("mutatingwebhookconfigurations", WEBHOOKS), patch, "application/json-patch+json")


@contextmanager
def webhook_always_reached(local, namespace):
    world, done, seen = World(LocalCluster(local.folder)), Event(), []
    wait_for(lambda: world.is_gated(namespace), "the operator to know the namespace")

    def create():
        while not done.wait(0.03):
            seen.append(world.is_gated(namespace))

    with ThreadPoolExecutor() as pool:
        creating = pool.submit(create)
        try:
            yield
        finally:
            done.set()
        creating.result()
    assert len(seen) > 10
    assert all(seen)


def test_replaced_certificates_are_served_with_no_restart_and_no_call_missed(world, local):
    api = local.api
    world.add_nodes(world.node("only"))
    a = world.namespace("a")
    (operator,), (scheduler,) = local.replicas(), local.replicas("scheduler")
    processes = operator.process.pid, scheduler.process.pid
    (old, _), new = authorities(api), Authority("new")

    def replace():
        loaded = operator.log().count("Loaded a new certificate")
        issued = new.issue(RELEASE, [f"{RELEASE}.{NAMESPACE}.svc"]), new.issue("scheduler")
        for name, files in zip(SECRETS, issued, strict=True):
            api.patch("secrets", name, {"data": {key: encoded(text) for key, text in files.items()}}, NAMESPACE)
        wait_for(lambda: operator.log().count("Loaded a new certificate") > loaded, "the operator to load it")
        return issued[0]["tls.crt"].decode()

    def served():
        return ssl.get_server_certificate((LOOPBACK, operator.port("webhook")))

    with webhook_always_reached(local, a):
        first = served()
        second = replace()
        assert served() == first  # the API server does not know the new CA yet
        trust(api, old + new.certificate)
        wait_for(lambda: served() == second, "the new certificate")
        trust(api, new.certificate)
        assert replace() == served()
        failed_checks(local)  # the scheduler knows only the old CA, which may cost it one call
        assert failed_checks(local) == {}
        assert (operator.process.pid, scheduler.process.pid) == processes

        local.kubectl("rollout", "restart", "-n", NAMESPACE, f"deployment/{RELEASE}-scheduler")
        wait_for(lambda: not scheduler.process.pid, "the scheduler to be replaced")
        wait_for(lambda: failed_checks(local) == {}, "the new scheduler to reach the extender")

    # Helm makes new ones when the Secrets are gone, and stops trusting the last CA at the upgrade after that.
    for name in SECRETS:
        api.delete("secrets", name, NAMESPACE)
    local.install("--force-conflicts")
    newest, bundle = authorities(api)
    assert bundle == newest + new.certificate
    local.install()
    assert authorities(api) == (newest, newest)


def test_the_output_of_helm_template_makes_its_own_certificates_once(world, local):
    api = local.api
    objects = [each for (_, name), each in render("--no-hooks").items() if name.startswith(f"{RELEASE}-certs-")]
    manifests = yaml.safe_dump_all(objects)
    before = [api.get("secrets", name, NAMESPACE) for name in SECRETS]

    def run_job():
        local.kubectl("apply", "-f", "-", stdin=manifests)
        try:
            local.kubectl("wait", "-n", NAMESPACE, "--for=condition=Complete", "job", objects[-1]["metadata"]["name"])
        finally:
            local.kubectl("delete", "-f", "-", stdin=manifests)

    helms = hosts(api)
    assert f"{RELEASE}.{NAMESPACE}.svc" in helms
    api.delete("secrets", SECRETS[1], NAMESPACE)
    trust(api, b"")
    helms_url = api.get("mutatingwebhookconfigurations", WEBHOOKS)["webhooks"][0]["clientConfig"]["url"]
    configure(api, "url", helms_url.removesuffix(local.webhook_path()))
    try:
        run_job()
        made, bundle = authorities(api)
        assert encoded(made) != before[0]["data"]["ca.crt"]
        assert bundle == made
        assert hosts(api) == helms
        a, path = world.namespace("a"), local.webhook_path()
        wait_for(lambda: world.is_gated(a), "the webhook to be reached")
        with local.scheduler_session() as session:
            pod = {"metadata": {"name": "p", "namespace": "default", "uid": "p"}, "spec": {}}
            call = {"Pod": pod, "NodeNames": ["n"]}
            assert session.post(local.leader().url("extender", "/filter"), json=call, timeout=10).ok
        run_job()
        assert (authorities(api), local.webhook_path()) == ((made, made), path)
    finally:
        for name, secret in zip(SECRETS, before, strict=True):
            api.delete("secrets", name, NAMESPACE)
            metadata = {key: secret["metadata"][key] for key in ("name", "labels", "annotations")}
            api.create("secrets", secret | {"metadata": metadata}, NAMESPACE)
        trust(api, base64.b64decode(before[0]["data"]["ca.crt"]))
        configure(api, "url", helms_url)
        local.leader().restart()
