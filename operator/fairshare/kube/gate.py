"""The patch that removes our scheduling gate from a pod."""

from fairshare import names
from fairshare.kube.api import ApiError

STRATEGIC_PATCH = "application/strategic-merge-patch+json"


def lifting_patch(uid: str) -> dict[str, object]:
    """It names the gate and not its place, so it needs no fresh copy of the pod, and other gates stay."""
    return {"metadata": {"uid": uid}, "spec": {"schedulingGates": [{"name": names.QUEUE_GATE, "$patch": "delete"}]}}


def is_gone(error: ApiError) -> bool:
    """Whether the pod was deleted. If another has taken its name, the server refuses the uid as a change."""
    return error.status == 404 or (error.status == 422 and "metadata.uid" in str(error))
