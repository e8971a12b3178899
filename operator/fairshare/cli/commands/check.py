"""`fairshare check`: whether an installation works, judged from the API server alone. Only a probe writes."""

import argparse
import asyncio
import time
from datetime import UTC, datetime, timedelta

from fairshare import names
from fairshare.cli.output import print_table
from fairshare.cluster.parsing.core_kinds import read_namespace
from fairshare.cluster.state import ClusterState
from fairshare.install.autoscaler_check import why_ignored
from fairshare.install.hops import probe_extender, probe_routing, probe_webhook
from fairshare.kube.api import Api, ApiError, Credentials
from fairshare.kube.lease import lease_path, read_lease
from fairshare.kube.release.installation import Installation, in_charge, list_gatekeepers, list_operators
from fairshare.kube.release.skew import read_skew
from fairshare.kube.sources import NAMESPACES
from fairshare.runtime.gatekeeping.sweep import list_gated
from fairshare.runtime.writing import fair_shares

_WAIT_SECONDS = 60.0  # from when the pods are up
_MOST_SECONDS = 180.0  # straight after an install, a node may still be pulling their images
_PODS = ("operator", "scheduler", "gatekeeper")
_LEASE_AGE = timedelta(seconds=60)  # it is renewed every few seconds; the rest allows for clocks that differ

_RESULTS = {True: "ok", False: "FAILED", None: "not tried"}

Finding = tuple[str, bool | None, str]  # what was checked, whether it works, and the detail


def run(args: argparse.Namespace) -> int:
    credentials = Credentials.load(args.kubeconfig, args.context)
    began = pods_were_down = time.monotonic()
    while True:
        try:
            findings = asyncio.run(_check(credentials, args.namespace, probe=args.probe))
        except ApiError as error:
            if not (args.wait and (error.status in (0, 410, 429) or error.status >= 500)):
                raise
            findings = [("api-server", False, str(error))]
        failed, now = {what for what, good, _ in findings if good is False}, time.monotonic()
        if failed.intersection(_PODS):
            pods_were_down = now
        if not (failed and args.wait) or now >= min(pods_were_down + _WAIT_SECONDS, began + _MOST_SECONDS):
            break
        time.sleep(3 if args.probe else 1)
    print_table(("CHECK", "RESULT", "DETAIL"), [(what, _RESULTS[good], why) for what, good, why in findings])
    return 1 if failed else 0


async def _check(credentials: Credentials, namespace: str | None, *, probe: bool) -> list[Finding]:
    async with Api(credentials) as api:
        pods = await list_operators(api, namespace)
        pod = in_charge(pods)
        if pod is None:
            return [("operator", False, f"no pod of it is in {namespace or 'any namespace'}; install the chart")]
        installed = pod.installation()
        ready = sum(each.ready for each in pods)
        mend = "" if ready else f"; read `kubectl logs -n {installed.namespace} {pod.metadata.name}`"
        findings: list[Finding] = [
            ("operator", ready > 0, f"{ready} of {len(pods)} ready, in {installed.enforcement} mode{mend}")
        ]
        if installed.has_scheduler:
            findings.append(("scheduler", *await _scheduler(api, installed)))
        if installed.has_queue:
            findings.append(("gatekeeper", *await _gatekeeper(api, installed)))
        elif left := await _gates_left(api):
            findings.append(("gates", False, left))
        if installed.has_scheduler and (skew := await read_skew(api, installed.namespace)):
            findings.append(("version", not skew.behind, str(skew)))
        if installed.has_scheduler and (ignored := await why_ignored(api, installed.scheduler)):
            findings.append(("autoscaler", False, ignored))
        state = await _namespaces(api, installed)
        findings.append(("fairshares", *await _objects(api, state)))
        if probe and installed.enforcement == "full":
            where = _where_to_probe(state, installed)
            reached, detail = await probe_webhook(api, installed, pod, where)
            findings.append(("webhook", reached, detail))
            if where and reached and installed.has_scheduler:
                routing = await probe_routing(api, installed, pod, where, managed=where in state.weights)
                findings += [("routing", *routing)] if routing else []
            findings.append(("extender", *await probe_extender(api, installed, pod)))
        return findings


async def _namespaces(api: Api, installed: Installation) -> ClusterState:
    state = ClusterState(excluded=installed.excluded)
    async for page in api.pages(NAMESPACES.path, NAMESPACES.object_type):  # type: ignore[var-annotated]
        for item in page.items:
            state.put(read_namespace(item))
    return state


def _where_to_probe(state: ClusterState, installed: Installation) -> str | None:
    """A namespace that the webhook covers: a managed one if there is any."""
    covered = state.namespaces.keys() - names.SYSTEM_NAMESPACES - set(installed.excluded)
    live = (name for name in covered if not state.namespaces[name].terminating)
    return min(live, key=lambda name: (name not in state.weights, name != "default", name), default=None)


async def _scheduler(api: Api, installed: Installation) -> tuple[bool, str]:
    name = f"{installed.name}-scheduler"
    lease = (await read_lease(api, lease_path(installed.namespace, name))).spec
    if lease.holder_identity and lease.renew_time and datetime.now(UTC) - lease.renew_time < _LEASE_AGE:
        return True, "it renews its Lease"
    return False, f"nobody renews its Lease; read `kubectl logs -n {installed.namespace} deploy/{name}`"


async def _gatekeeper(api: Api, installed: Installation) -> tuple[bool, str]:
    pods = [pod for pod in await list_gatekeepers(api, installed.namespace) if not pod.metadata.deletion_timestamp]
    if any(pod.ready for pod in pods):
        return True, "it is ready"
    risk = "so pods would stay gated if the operator failed"
    if not pods:
        return False, f"it has no pod, {risk}; restore the Deployment {installed.name}-gatekeeper"
    return False, f"it is not ready, {risk}; read `kubectl logs -n {installed.namespace} {pods[0].metadata.name}`"


async def _gates_left(api: Api) -> str | None:
    """Outside full mode nothing lifts gates. Some are left if the hook that ends full mode was skipped."""
    try:
        gated = await list_gated(api)
    except ApiError as error:
        if error.status != 403:  # the other checks need no right to list every namespace's pods
            raise
        return None
    if not gated:
        return None
    first = f"{gated[0].namespace}/{gated[0].name}"
    return f"the queue is off, but {len(gated)} still wait in it, as does {first}; run `fairshare gatekeeper --once`"


async def _objects(api: Api, state: ClusterState) -> tuple[bool, str]:
    """An object with the right weight shows that a leader watches, solves and writes."""
    try:
        found = {item.metadata.namespace: item async for item in fair_shares.list_all(api)}
    except ApiError as error:
        if error.status != 404:
            raise
        return False, "the CRD is missing; run `helm upgrade`, or apply the manifests again"

    def published(name: str) -> bool:
        status = found[name].status if name in found else None
        # After an invalid weight, only the operator knows the last good one.
        return status is not None and (status.weight == state.weights[name] or ("Namespace", name) in state.complaints)

    managed = [name for name in state.weights if not state.namespaces[name].terminating]
    if behind := [name for name in managed if not published(name)]:
        return (
            False,
            f"{len(behind)} of {len(managed)} are missing or behind, as in {behind[0]}; read the operator's log",
        )
    if not managed:
        return True, f"the CRD is there, but no namespace has a {names.WEIGHT_ANNOTATION} annotation yet"
    return True, f"{len(managed)} of {len(managed)} managed namespaces have theirs"
