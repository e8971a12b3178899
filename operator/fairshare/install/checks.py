"""Checks whether an installation works, by asking only the API server. Nothing is written but the probe pods."""

import re
from datetime import UTC, datetime, timedelta

from fairshare import names
from fairshare.cluster.objects.core_v1 import Fields, Identity, LabelSelector
from fairshare.cluster.parsing.core_kinds import read_namespace
from fairshare.cluster.state import ClusterState
from fairshare.cluster.teams.team_objects import TeamObject, read_team
from fairshare.install.probe_pods import Finding, probe_all
from fairshare.install.timeouts import TIMEOUTS, attempts
from fairshare.kube.api import Api, ApiError
from fairshare.kube.lease import lease_path, read_lease
from fairshare.kube.release.installation import OPERATOR_LABELS, Installation, in_charge, list_operators, list_pods
from fairshare.kube.release.skew import read_skew
from fairshare.kube.sources import NAMESPACES, TEAMS
from fairshare.runtime.writing import fair_shares

_CHECKS_OF_PODS = {"operator", "scheduler", "gatekeeper"}
_LEASE_AGE = timedelta(seconds=60)  # the scheduler renews its Lease every 2 s; the rest allows for clock skew
_AUTOSCALER_FLAG = "--allowed-scheduler-names"


class _DeploymentSpec(Fields):
    selector: LabelSelector
    replicas: int = 1


class _Deployment(Fields):
    metadata: Identity
    spec: _DeploymentSpec


async def check_until_healthy(api: Api, namespace: str | None, *, probe: bool) -> list[Finding]:
    """Repeats the checks until none fails or time is up, and returns the last findings."""
    deadline = TIMEOUTS.check
    # The pause is longer with probes, because each round then creates a pod.
    async for elapsed in attempts(TIMEOUTS.check_with_pods_starting, pause=3 if probe else 1):
        try:
            findings = await check_once(api, namespace, probe=probe)
        except ApiError as error:
            if not (error.status in (0, 410, 429) or error.status >= 500):
                raise
            findings = [Finding("api-server", False, str(error))]
        failed = {finding.check for finding in findings if finding.passed is False}
        if failed & _CHECKS_OF_PODS:
            deadline = elapsed + TIMEOUTS.check
        if not failed or elapsed >= deadline:
            break
    return findings


async def check_once(api: Api, namespace: str | None, *, probe: bool) -> list[Finding]:
    pods = await list_operators(api, namespace)
    operator = in_charge(pods)
    if operator is None:
        return [Finding("operator", False, await _why_no_pod(api, namespace))]
    installed = operator.installation()
    ready = sum(pod.ready for pod in pods)
    hint = "" if ready else f"; read `kubectl logs -n {installed.namespace} {operator.metadata.name}`"
    findings = [Finding("operator", ready > 0, f"{ready} of {len(pods)} ready, in {installed.enforcement} mode{hint}")]
    if installed.has_scheduler:
        findings.append(await _scheduler(api, installed))
    if installed.has_queue:
        findings.append(await _gatekeeper(api, installed))
    if installed.has_scheduler:
        if skew := await read_skew(api, installed.namespace):
            findings.append(Finding("version", not skew.behind, str(skew)))
        if autoscaler := await _autoscaler(api, installed.scheduler):
            findings.append(autoscaler)
    state, teams_unseen = await _namespaces(api, installed)
    findings.append(await _fair_shares(api, state, teams_unseen))
    if probe and installed.enforcement == "full":
        findings += await probe_all(api, operator, state)
    return findings


async def _why_no_pod(api: Api, namespace: str | None) -> str:
    """Tells an operator that is down from one that was never installed."""
    no_pod = f"no pod of it is in {namespace or 'any namespace'}"
    path = f"/apis/apps/v1/namespaces/{namespace}/deployments" if namespace else "/apis/apps/v1/deployments"
    selector = "app.kubernetes.io/name=fairshare"
    try:
        pages = api.pages(path, _Deployment, params={"labelSelector": selector})
        deployments = [each async for page in pages for each in page.items]
    except ApiError as error:
        if error.status != 403:
            raise
        return f"{no_pod}, and you may not list Deployments to see why; ask for `kubectl get deploy -A -l {selector}`"
    for each in deployments:
        if OPERATOR_LABELS.items() <= (each.spec.selector.match_labels or {}).items():
            which = f"-n {each.metadata.namespace} deploy/{each.metadata.name}"
            if each.spec.replicas:
                return f"it is installed, but its Deployment has no pod; read `kubectl describe {which}`"
            return f"it is installed, but scaled to 0; run `kubectl scale {which} --replicas=2`"
    return f"{no_pod}, and no Deployment; install the chart"


async def _scheduler(api: Api, installed: Installation) -> Finding:
    name = f"{installed.name}-scheduler"
    lease = (await read_lease(api, lease_path(installed.namespace, name))).spec
    if lease.holder_identity and lease.renew_time and datetime.now(UTC) - lease.renew_time < _LEASE_AGE:
        return Finding("scheduler", True, "it renews its Lease")
    hint = f"read `kubectl logs -n {installed.namespace} deploy/{name}`"
    return Finding("scheduler", False, f"nobody renews its Lease; {hint}")


async def _gatekeeper(api: Api, installed: Installation) -> Finding:
    pods = [pod for pod in await list_pods(api, installed.namespace, "gatekeeper") if not pod.terminating]
    if any(pod.ready for pod in pods):
        return Finding("gatekeeper", True, "it is ready")
    if pods:
        fault, hint = "it is not ready", f"read `kubectl logs -n {installed.namespace} {pods[0].metadata.name}`"
    else:
        fault, hint = "it has no pod", f"restore the Deployment {installed.name}-gatekeeper"
    return Finding("gatekeeper", False, f"{fault}, so pods would stay gated if the operator failed; {hint}")


async def _autoscaler(api: Api, scheduler: str) -> Finding | None:
    """Reports a Cluster Autoscaler that has been told to ignore our scheduler's pods, if there is one.

    Only kube-system is searched, since listing every pod of a large cluster takes minutes.
    """
    try:
        pods = await list_pods(api, "kube-system")
    except ApiError as error:
        if error.status != 403:  # the caller may run the other checks without this right
            raise
        return None
    for pod in pods:
        for container in pod.containers:
            command_line = " ".join([*(container.command or ()), *(container.args or ())])
            values = re.findall(rf"{_AUTOSCALER_FLAG}[= ](\S+)", command_line)
            allowed = {name.strip("'\"") for value in values for name in value.split(",")} - {""}
            if allowed and scheduler not in allowed:
                fault = f"{pod.metadata.name} has {_AUTOSCALER_FLAG} without {scheduler}"
                return Finding(
                    "autoscaler", False, f"{fault}, so it would remove nodes that run our pods; add that name"
                )
    return None


async def _namespaces(api: Api, installed: Installation) -> tuple[ClusterState, bool]:
    """The namespaces and their teams, and whether the caller lacks the right to list Teams."""
    state = ClusterState(excluded=installed.excluded)
    unseen = False
    try:
        async for team_page in api.pages(TEAMS.path, TeamObject):
            for team in team_page.items:
                state.put(read_team(team))
    except ApiError as error:
        if error.status not in (403, 404):
            raise
        unseen = error.status == 403
    async for page in api.pages(NAMESPACES.path, NAMESPACES.object_type):  # type: ignore[var-annotated]
        for item in page.items:
            state.put(read_namespace(item))
    return state, unseen


async def _fair_shares(api: Api, state: ClusterState, teams_unseen: bool) -> Finding:
    """Checks that each managed namespace has a FairShare with its weight, which only a working leader can write."""
    try:
        statuses = {item.metadata.namespace: item.status async for item in fair_shares.list_all(api)}
    except ApiError as error:
        if error.status != 404:
            raise
        return Finding("fairshares", False, "the CRD is missing; run `helm upgrade`, or apply the manifests again")

    def is_current(name: str) -> bool:
        status = statuses.get(name)
        # If the annotation is invalid, the operator keeps the last valid weight. We cannot know that, so any will do.
        return status is not None and (status.weight == state.weights[name] or ("Namespace", name) in state.complaints)

    managed = [name for name in state.weights if not state.namespaces[name].terminating]
    if behind := [name for name in managed if not is_current(name)]:
        detail = f"{len(behind)} of {len(managed)} are missing or behind, as in {behind[0]}; read the operator's log"
    elif managed:
        detail = f"{len(managed)} of {len(managed)} managed namespaces have theirs"
    elif teams_unseen:
        detail = "the CRD is there"
    else:
        detail = f"the CRD is there, but no namespace has a {names.WEIGHT_ANNOTATION} annotation or a team yet"
    if teams_unseen:
        detail += "; you may not list Teams, so the namespaces that they select are not checked"
    return Finding("fairshares", not behind, detail)
