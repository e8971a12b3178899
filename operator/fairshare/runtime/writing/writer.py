"""Sends the running operator's writes to the API server, if it is permitted to write, and counts them."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from fairshare import names
from fairshare.cluster.records import Pod
from fairshare.kube import gate
from fairshare.kube.api import Api, ApiError, ignoring
from fairshare.runtime import metrics, timers

MERGE_PATCH = "application/merge-patch+json"
JSON_PATCH = "application/json-patch+json"
_GATED = "fairshare: it could not start yet, even on new nodes"

log = logging.getLogger(__name__)


class Writer:
    """`permitted` is called just before each write, so that a replica stops writing as soon as it stops leading."""

    def __init__(self, api: Api, permitted: Callable[[], bool]) -> None:
        self._api = api
        self.permitted = permitted

    async def write(self, kind: str, method: str, path: str, body: object, media: str = "application/json") -> bool:
        """False if we may not write, or if the object changed or went away: the watch will tell us how."""
        with ignoring(404, 409):
            return await self.send(kind, method, path, body, media) is not None
        return False

    async def send(self, kind: str, method: str, path: str, body: object, media: str) -> bytes | None:
        """The server's answer, or None if we may not write."""
        if not self.permitted():
            return None
        try:
            answer = await self._api.request(method, path, body=body, content_type=media, timeout=timers.WRITES.timeout)
        except ApiError:
            metrics.WRITES.labels(kind, "failed").inc()
            raise
        metrics.WRITES.labels(kind, "done").inc()
        return answer

    async def retry(self, pod: Pod) -> None:
        await self.touch("Pod", _path(pod), pod.uid)

    async def nominate(self, pod: Pod, node: str | None) -> None:
        with ignoring(422):  # it has been bound meanwhile
            await self.touch("Pod", _path(pod), pod.uid, status={"nominatedNodeName": node})

    async def lift_gate(self, pod: Pod) -> None:
        try:
            await self.write("Pod", "PATCH", _path(pod), gate.lifting_patch(pod.uid), gate.STRATEGIC_PATCH)
        except ApiError as error:
            if not gate.is_gone(error):
                raise

    async def set_unschedulable(self, pod: Pod, value: bool) -> None:
        """Sets the reason of a gated pod's PodScheduled condition to Unschedulable, or back to SchedulingGated.

        The patch's tests leave the condition alone once kube-scheduler may be writing it.
        """
        reason, message = ("Unschedulable", names.WAITS_FOR_ROOM) if value else ("SchedulingGated", _GATED)
        condition = "/status/conditions/0"  # PodScheduled, which the API server adds when it creates a gated pod
        first_gate = names.QUEUE_GATE if pod.gated else names.PLACEHOLDER_GATE
        expected = {"/metadata/uid": pod.uid, f"{condition}/type": "PodScheduled"}
        expected |= (
            {"/spec/schedulingGates/0/name": first_gate} if value else {f"{condition}/message": names.WAITS_FOR_ROOM}
        )
        patch = [{"op": "test", "path": path, "value": each} for path, each in expected.items()]
        patch += [{"op": "add", "path": f"{condition}/reason", "value": reason}]
        patch += [{"op": "add", "path": f"{condition}/message", "value": message}]
        with ignoring(422):  # one of the patch's `test` operations failed
            await self.write("Pod", "PATCH", f"{_path(pod)}/status", patch, JSON_PATCH)

    async def touch(self, kind: str, path: str, uid: str, **fields: object) -> None:
        """Updates an annotation, which makes kube-scheduler retry a waiting pod, or a controller reconcile.

        The patch goes through the status subresource, which can change annotations but not the spec.
        """
        stamp = datetime.now(UTC).isoformat(timespec="milliseconds")
        patch = {"metadata": {"uid": uid, "annotations": {names.RETRY_ANNOTATION: stamp}}, **fields}
        await self.write(kind, "PATCH", f"{path}/status", patch, MERGE_PATCH)

    async def event(self, about: dict[str, str], severity: str, reason: str, message: str) -> bool:
        """`about` is an object reference."""
        stamp = timestamp()
        body = {
            "metadata": {"name": f"{about['name'][:200].rstrip('.-')}.{time.time_ns():x}"},
            "involvedObject": {"apiVersion": "v1", **about},
            "type": severity,
            "reason": reason,
            "message": message,
            "source": {"component": names.MANAGED_BY},
            "firstTimestamp": stamp,
            "lastTimestamp": stamp,
            "count": 1,
        }
        return await self.write("Event", "POST", f"/api/v1/namespaces/{about.get('namespace', 'default')}/events", body)


@contextmanager
def logging_refusal(loop: str, subject: str) -> Iterator[None]:
    """Logs and counts a refused request, so that one object cannot hold up the rest. A temporary failure is raised."""
    try:
        yield
    except ApiError as error:
        if error.is_temporary:
            raise
        metrics.ERRORS.labels(loop).inc()
        log.warning("%s: %s", subject, error)


def replacing(field: str, value: object, uid: str) -> list[dict[str, object]]:
    """A JSON patch that replaces a top-level field, unless the object has been deleted and created again."""
    return [{"op": "test", "path": "/metadata/uid", "value": uid}, {"op": "add", "path": f"/{field}", "value": value}]


def timestamp() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _path(pod: Pod) -> str:
    return f"/api/v1/namespaces/{pod.namespace}/pods/{pod.name}"
