"""The patch that removes our scheduling gate from a pod."""

from fairshare import names
from fairshare.kube.api import ApiError

STRATEGIC_PATCH = "application/strategic-merge-patch+json"


def lifting_patch(uid: str) -> dict[str, object]:
    """Deletes our gate by name, not by index, so it needs no fresh copy of the pod and leaves other gates alone."""
    return {"metadata": {"uid": uid}, "spec": {"schedulingGates": [{"name": names.QUEUE_GATE, "$patch": "delete"}]}}


def is_gone(error: ApiError) -> bool:
    """Whether the error means that the pod was deleted. If a new pod has its name, the patch's uid causes a 422."""
    return error.status == 404 or (error.status == 422 and "metadata.uid" in str(error))
