"""Sends pods to the webhook, to routing and to the extender, to see that each is reached.

Pods go on without any of the three that is broken, so nothing else would show the fault.
"""

import json
from typing import NamedTuple

from fairshare import names
from fairshare.cluster.state import ClusterState
from fairshare.install.timeouts import TIMEOUTS, attempts
from fairshare.kube.api import Api, ApiError
from fairshare.kube.release.installation import Installation, OperatorPod
from fairshare.kube.release.webhook_configuration import (
    configuration_name,
    read_ca_bundle,
    read_secret_path,
    read_webhooks,
)
from fairshare.kube.retrying_client import Client, Json
from fairshare.runtime.serving.probes import FOR_ROUTING, HEARD, HEARD_BY_GATEKEEPER, HEARD_BY_STANDBY


class Finding(NamedTuple):
    check: str
    passed: bool | None  # None if it could not be tried
    detail: str


_Result = tuple[bool | None, str]  # a Finding without the check's name


async def probe_all(api: Api, operator: OperatorPod, state: ClusterState) -> list[Finding]:
    installed = operator.installation()
    pod, namespace = await _probe_pod(Client(api), installed, operator), _namespace_to_probe(state, installed)
    webhook = Finding("webhook", *await _probe_webhook(api, installed, pod, namespace))
    findings = [webhook]
    if namespace and webhook.passed and installed.has_scheduler:
        # The gatekeeper has a webhook after the operator's wherever no admission policy routes pods. It answers a
        # probe in any namespace, but the policies route nothing until a namespace is managed.
        by_gatekeeper = len(await read_webhooks(api, installed.name)) > 1
        if by_gatekeeper or namespace in state.weights:
            findings.append(Finding("routing", *await _probe_routing(api, installed, pod, namespace, by_gatekeeper)))
    return [*findings, Finding("extender", *await _probe_extender(Client(api), installed, pod))]


def _namespace_to_probe(state: ClusterState, installed: Installation) -> str | None:
    """A namespace that the webhook covers: a managed one if there is any."""
    covered = state.namespaces.keys() - names.SYSTEM_NAMESPACES - set(installed.excluded)
    live = (name for name in covered if not state.namespaces[name].terminating)
    return min(live, key=lambda name: (name not in state.weights, name != "default", name), default=None)


async def _probe_webhook(api: Api, installed: Installation, pod: Json, namespace: str | None) -> _Result:
    """Tests the webhook with a dry-run pod, which it refuses before any quota or validating policy could."""
    if namespace is None:
        return None, "every namespace is excluded"
    other_cause = ""
    try:
        await api.request("POST", f"/api/v1/namespaces/{namespace}/pods", params={"dryRun": "All"}, body=pod)
    except ApiError as error:
        if HEARD in str(error):
            return True, "the API server reaches it"
        if error.status not in (400, 403, 422) or "cannot create resource" in str(error):
            raise
        other_cause = f". Or something before it refused the probe: {error}"
    configuration = f"the MutatingWebhookConfiguration {configuration_name(installed.name)}"
    if not await read_ca_bundle(api, installed.name):
        return False, f"{configuration} is missing, or has no caBundle"
    if not await read_secret_path(api, installed.name):
        hint = "run `fairshare certificates --no-issue`, or set webhook.path"
        return False, f"{configuration} has no secret path; {hint}"
    return False, (
        "the API server does not reach it, so no pod is gated or checked; check that the control plane may reach "
        f"port 8443 of the operator's pods, and that the caBundle holds the CA in the Secret {installed.name}-tls"
        f"{other_cause}"
    )


async def _probe_routing(api: Api, installed: Installation, pod: Json, namespace: str, by_gatekeeper: bool) -> _Result:
    """Tests routing as if the operator were down, with a dry-run pod that the operator's webhook leaves alone."""
    pod = pod | {"metadata": pod["metadata"] | {"annotations": {names.PROBE_ANNOTATION: FOR_ROUTING}}}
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


async def _probe_extender(client: Client, installed: Installation, pod: Json) -> _Result:
    """Tests the extender with a real pod, for which it refuses every node. The pod is deleted afterwards."""
    pod = pod | {"spec": pod["spec"] | {"schedulerName": installed.scheduler}}
    pods = f"/api/v1/namespaces/{installed.namespace}/pods"
    path = f"{pods}/{pod['metadata']['name']}"
    left = await client.get(path)
    # An earlier check that was killed may have left its probe behind.
    if left and names.PROBE_ANNOTATION in left["metadata"].get("annotations", ()):
        await client.delete(path)
    if not await client.create(pods, pod):
        return False, f"the probe's name is taken; delete the pod {installed.name}-probe"
    try:
        async for _ in attempts(TIMEOUTS.probe_scheduled):
            if result := _scheduling_result(await client.get(path) or {}, installed):
                return result
        return False, f"the scheduler {installed.scheduler} has not looked at the probe; read its log"
    finally:
        await client.delete(path)


def _scheduling_result(pod: Json, installed: Installation) -> _Result | None:
    """What the probe's state says about the extender, or None if the scheduler has not tried the probe yet."""
    if pod.get("spec", {}).get("nodeName"):
        hint = "restart the scheduler if the CA has changed" if installed.has_scheduler else "check its configuration"
        return False, (
            "the scheduler does not reach it, so pods start without regard to shares; "
            f"let it reach port 8444 of the operator's pods, and {hint}"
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
