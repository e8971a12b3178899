import asyncio
import json

import pytest

from fairshare.errors import FairshareError
from fairshare.install.hand_back.waiting_pods import WaitingPods
from fairshare.kube.api import ApiError
from fairshare.kube.retrying_client import Client
from fairshare.names import DEFAULT_SCHEDULER

POD = {"metadata": {"namespace": "a", "name": "p", "uid": "old"}, "spec": {"schedulerName": "fairshare"}}
PATH, SAVED = "/api/v1/namespaces/a/pods/p", "/api/v1/namespaces/home/configmaps/saved-pod-old"


def restore(api, refusal=None, **existing):
    """Restores the saved pod, while a pod of its name exists with this metadata, if any."""

    def admit(pod):
        if refusal:
            raise refusal
        pod["metadata"]["uid"] = "new"

    api.admit, api.objects[SAVED] = admit, {"data": {"pod.json": json.dumps(POD)}}
    if existing:
        api.objects[PATH] = POD | {"metadata": POD["metadata"] | existing}
    return asyncio.run(WaitingPods(Client(api), "fairshare", "home").restore(POD))


def test_the_copy_is_made_once_the_original_has_gone(api):
    api.on_pause = lambda: "finalizers" in api.objects[PATH]["metadata"] or api.objects.pop(PATH)
    assert restore(api, deletionTimestamp="now", finalizers=["a.b/c"])
    assert api.objects[PATH]["spec"]["schedulerName"] == DEFAULT_SCHEDULER
    assert SAVED not in api.objects


@pytest.mark.parametrize(("uid", "replaced"), [("old", False), ("copy", True)])
def test_a_pod_that_exists_is_left_alone(api, uid, replaced):
    assert restore(api, uid=uid) == replaced
    assert (api.objects[PATH]["metadata"]["uid"], SAVED in api.objects) == (uid, False)


def test_a_pod_of_a_deleted_namespace_is_given_up(api):
    assert not restore(api, ApiError("the namespace is being terminated", 403))
    assert api.objects == {}


def test_a_pod_whose_copy_is_refused_stays_saved(api):
    with pytest.raises(FairshareError, match="saved-pod-old for the next run: exceeded quota"):
        restore(api, ApiError("exceeded quota", 403))
    assert SAVED in api.objects
