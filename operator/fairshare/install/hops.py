"""Probes each hop on a pod's path: the webhook, routing and the extender.

These fail open by design, so nothing else shows that one is broken.
"""

import asyncio
import json
import time

from fairshare import names
from fairshare.kube.api import Api, ApiError
from fairshare.kube.release.installation import Installation, OperatorPod
from fairshare.kube.release.webhook_configuration import (
    configuration_name,
    gatekeeper_routes,
    read_ca_bundle,
    read_secret_path,
)
from fairshare.kube.retrying_client import Client, Json
from fairshare.runtime.serving.probes import FOR_ROUTING, HEARD, HEARD_BY_GATEKEEPER, HEARD_BY_STANDBY

_SCHEDULING_SECONDS = 20.0

Verdict = tuple[bool | None, str]  # whether it works, or None if that could not be tried, and the detail


async def probe_webhook(api: Api, installed: Installation, operator: OperatorPod, namespace: str | None) -> Verdict:
    """Tests the webhook with a dry-run pod, which it refuses before any quota or validating policy could."""
    if namespace is None:
        return None, "every namespace is excluded"
    pod = await _probe_pod(Client(api), installed, operator)
    aside = ""
    try:
        await api.request("POST", f"/api/v1/namespaces/{namespace}/pods", params={"dryRun": "All"}, body=pod)
    except ApiError as error:
        if HEARD in str(error):
            return True, "the API server reaches it"
        if error.status not in (400, 403, 422) or "cannot create resource" in str(error):
            raise
        aside = f". Or something before it refused the probe: {error}"
    configuration = f"the MutatingWebhookConfiguration {configuration_name(installed.name)}"
    if not await read_ca_bundle(api, installed.name):
        return False, f"{configuration} is missing, or has no caBundle"
    if not await read_secret_path(api, installed.name):
        return (
            False,
            f"{configuration} has no secret path; run `fairshare certificates --no-issue`, or set webhook.path",
        )
    return False, (
        "the API server does not reach it, so no pod is gated or checked; check that the control plane may reach "
        f"port 8443 of the operator's pods, and that the caBundle holds the CA in the Secret {installed.name}-tls"
        f"{aside}"
    )


async def probe_routing(
    api: Api, installed: Installation, operator: OperatorPod, namespace: str, *, managed: bool
) -> Verdict | None:
    """Tests routing as if the operator were down, with a dry-run pod that its webhook leaves alone.

    Returns None if no pod is meant to be routed yet.
    """
    by_gatekeeper = await gatekeeper_routes(api, installed.name)
    if not (by_gatekeeper or managed):
        return None
    pod = await _probe_pod(Client(api), installed, operator)
    pod["metadata"]["annotations"][names.PROBE_ANNOTATION] = FOR_ROUTING
    try:
        made = await api.request("POST", f"/api/v1/namespaces/{namespace}/pods", params={"dryRun": "All"}, body=pod)
    except ApiError as error:
        if HEARD_BY_GATEKEEPER in str(error):
            return True, "the API server reaches the gatekeeper"
        if error.status not in (400, 403, 409, 422):
            raise
        return None, f"the probe was refused: {error}"
    if by_gatekeeper:
        return False, (
            "the API server does not reach the gatekeeper, so no pod is routed while the operator is down; "
            "check that the control plane may reach port 8445 of its pod"
        )
    scheduler = json.loads(made)["spec"]["schedulerName"]
    if scheduler == installed.scheduler:
        return True, "the admission policies route pods"
    if scheduler != names.DEFAULT_SCHEDULER:
        return None, f"another webhook gave the probe to the scheduler {scheduler}"
    return False, (
        "the admission policies route no pod; check that a pod of the scheduler is ready, and that "
        f"{installed.name}-scheduler and {installed.name}-routing each have a MutatingAdmissionPolicy and its binding"
    )


async def probe_extender(api: Api, installed: Installation, operator: OperatorPod) -> Verdict:
    """Tests the extender with a real pod, for which it refuses every node. The pod is deleted afterwards."""
    client, pods = Client(api), f"/api/v1/namespaces/{installed.namespace}/pods"
    pod = await _probe_pod(client, installed, operator)
    pod["spec"]["schedulerName"] = installed.scheduler
    path = f"{pods}/{pod['metadata']['name']}"
    left = await client.get(path)
    # A run that was killed has left its probe behind.
    if left and names.PROBE_ANNOTATION in left["metadata"].get("annotations", ()):
        await client.delete(path)
    if not await client.create(pods, pod):
        return False, f"the probe's name is taken; delete the pod {installed.name}-probe"
    try:
        patience = time.monotonic() + _SCHEDULING_SECONDS
        while time.monotonic() < patience:
            if verdict := _judge(await client.get(path) or {}, installed):
                return verdict
            await asyncio.sleep(0.1)
        return False, f"the scheduler {installed.scheduler} has not looked at the probe; read its log"
    finally:
        await client.delete(path)


def _judge(pod: Json, installed: Installation) -> Verdict | None:
    if pod.get("spec", {}).get("nodeName"):
        mend = "restart the scheduler if the CA has changed" if installed.has_scheduler else "check its configuration"
        return False, (
            "the scheduler does not reach it, so pods start without regard to shares; "
            f"let it reach port 8444 of the operator's pods, and {mend}"
        )
    for condition in pod.get("status", {}).get("conditions", ()):
        if condition["type"] == "PodScheduled":
            message = condition.get("message", "")
            if HEARD_BY_STANDBY in message:
                return False, "the scheduler reaches a standby, but that reaches no leader on port 8444 of its pod"
            if HEARD in message:
                return True, "the scheduler reaches the leader"
            return None, f"the scheduler had no node to ask about: {message}"
    return None


async def _probe_pod(client: Client, installed: Installation, operator: OperatorPod) -> Json:
    """A probe modelled on the operator's pod, to pass the same policies. If it ever starts, it exits at once."""
    model = await client.get(f"/api/v1/namespaces/{installed.namespace}/pods/{operator.metadata.name}")
    if model is None:
        raise ApiError(f"the pod {operator.metadata.name} has just gone; try again shortly", 410)
    (container,) = (each for each in model["spec"]["containers"] if each["name"] == "operator")
    return {
        "metadata": {"name": f"{installed.name}-probe", "annotations": {names.PROBE_ANNOTATION: "true"}},
        "spec": {key: model["spec"].get(key) for key in ("securityContext", "imagePullSecrets")}
        | {
            "restartPolicy": "Never",
            "automountServiceAccountToken": False,
            "terminationGracePeriodSeconds": 0,
            "tolerations": [{"operator": "Exists"}],
            "containers": [
                {key: container.get(key) for key in ("image", "imagePullPolicy", "securityContext")}
                | {
                    "name": "probe",
                    "command": ["fairshare", "--version"],
                    "resources": {"requests": {"cpu": "0", "memory": "0"}},
                }
            ],
        },
    }
