"""Whether Cluster Autoscaler has been told to ignore our scheduler's pods."""

import re

from msgspec import Struct

from fairshare.cluster.objects.core_v1 import Metadata
from fairshare.kube.api import Api, ApiError
from fairshare.kube.sources import PODS

_FLAG = "--allowed-scheduler-names"
_VALUE = re.compile(rf"{_FLAG}[= ](\S+)")


class _Container(Struct):
    command: list[str] | None = None
    args: list[str] | None = None


class _Spec(Struct):
    containers: list[_Container] | None = None


class _Pod(Struct):
    metadata: Metadata
    spec: _Spec | None = None


async def why_ignored(api: Api, scheduler: str) -> str | None:
    """Describes an autoscaler pod whose flags leave out our scheduler, if there is one.

    Only kube-system is searched, since listing every pod of a large cluster takes minutes.
    """
    try:
        pages = [page async for page in api.pages("/api/v1/namespaces/kube-system/pods", _Pod, params=PODS.params)]
    except ApiError as error:
        if error.status != 403:
            raise
        return None
    for pod in (pod for page in pages for pod in page.items):
        for each in (pod.spec and pod.spec.containers) or ():
            values = _VALUE.findall(" ".join([*(each.command or ()), *(each.args or ())]))
            allowed = {name.strip("'\"") for value in values for name in value.split(",")} - {""}
            if allowed and scheduler not in allowed:
                risk = "so it would remove nodes that run our pods"
                return f"{pod.metadata.name} has {_FLAG} without {scheduler}, {risk}; add that name"
    return None
