"""What reaches the operator, over IPv6 too, and whether `helm test` names what does not."""

import json

from fairshare.names import PROBE_ANNOTATION
from fairshare.runtime.serving.probes import HEARD
from tests.e2e.checks import failed_checks
from tests.localcluster import objects
from tests.localcluster.cluster import NAMESPACE, RELEASE, WEBHOOKS
from tests.localcluster.container import IPV6
from tests.localcluster.processes import LOOPBACK, free_port, wait_for


def test_a_broken_webhook_is_named_even_before_any_namespace_is_managed(world, local):
    world.add_nodes(world.node("only", taint="dedicated"))
    assert failed_checks(local) == {}
    webhook = local.api.get("mutatingwebhookconfigurations", WEBHOOKS)["webhooks"][0]
    working = webhook["clientConfig"]

    def configure(config):
        patch = [{"op": "replace", "path": "/webhooks/0/clientConfig", "value": config}]
        path = local.api.path("mutatingwebhookconfigurations", WEBHOOKS)
        local.api.request("PATCH", path, patch, "application/json-patch+json", fieldManager="helm")

    try:
        for config, said in (
            (working | {"url": f"https://{LOOPBACK}:{free_port()}{local.webhook_path()}"}, "does not reach it"),
            (working | {"url": working["url"].rpartition("/")[0]}, "has no secret path"),
            ({"url": working["url"]}, "has no caBundle"),
        ):
            configure(config)
            failed = failed_checks(local)
            assert failed.keys() == {"webhook"}
            assert said in failed["webhook"]
    finally:
        configure(working)
    assert local.api.get("pods", f"{RELEASE}-probe", NAMESPACE) is None


def test_a_tenants_pod_is_never_taken_for_a_probe(world):
    world.add_nodes(world.node("only"))
    a, pod = world.namespace("a"), objects.pod()
    pod["metadata"]["annotations"][PROBE_ANNOTATION] = "true"
    assert world.api.create("pods", pod, a)["spec"]["schedulerName"] == RELEASE
    world.expect_running({a: 1}, hold=0)


def test_with_only_ipv6_calls_are_forwarded_and_a_broken_extender_and_an_old_scheduler_are_named(
    world, local, reinstall
):
    """One upgrade serves all three."""
    minor = int(local.api.request("GET", "version").json()["minor"])
    reinstall(
        "--set=replicas=2",
        f"--set-string=podAnnotations.{IPV6}=yes",
        f"--set-literal=extender.url=https://{LOOPBACK}:{free_port()}",
        f"--set=scheduler.image.tag=v1.{minor - 1}.0",
    )
    world.add_nodes(world.node("only"))
    a = world.namespace("a")
    wait_for(lambda: world.api.get("fairshares", "fairshare", a), "its FairShare")
    failed = failed_checks(local)
    assert failed.keys() == {"extender", "version"}
    assert "the scheduler does not reach it" in failed["extender"]
    assert local.api.get("pods", f"{RELEASE}-probe", NAMESPACE) is None

    leader = local.leader()
    (standby,) = (replica for replica in local.replicas() if replica.name != leader.name)
    probe = {"metadata": {"namespace": NAMESPACE, "annotations": {PROBE_ANNOTATION: ""}}}
    with local.scheduler_session() as session:

        def reason():
            url, call = f"https://[::1]:{standby.port('extender')}/filter", {"Pod": probe, "NodeNames": ["n"]}
            return session.post(url, json.dumps(call), timeout=5).json()["FailedAndUnresolvableNodes"]["n"]

        wait_for(lambda: reason() == HEARD, "the standby to forward")
        leader.pause()
        assert "stopped at a standby" in reason()
        leader.resume()

    assert standby.metric("fairshare_scheduler_versions_behind") == 1
