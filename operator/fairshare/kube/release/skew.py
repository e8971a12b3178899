"""Compares the version of the chart's kube-scheduler with the cluster's, since a cluster upgrade leaves it behind."""

import logging
import re
from dataclasses import dataclass

import msgspec

from fairshare.kube.api import Api
from fairshare.kube.release.installation import list_pods

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Skew:
    """The two minor versions, such as 34 for Kubernetes 1.34."""

    scheduler: int
    cluster: int

    @property
    def behind(self) -> int:
        return self.cluster - self.scheduler

    def __str__(self) -> str:
        if not self.behind:
            return f"the scheduler and the cluster are both 1.{self.cluster}"
        return (
            f"the scheduler is 1.{self.scheduler}, but the cluster is 1.{self.cluster}; "
            "run `helm upgrade`, or change the tag of the scheduler's image"
        )


class _Version(msgspec.Struct, rename="camel"):
    git_version: str = ""


def minor_of(version: str) -> int | None:
    match = re.match(r"v?1\.(\d{1,3})(?!\d)", version)
    return int(match[1]) if match else None


def tag_of(image: str) -> str:
    return image.partition("@")[0].rpartition("/")[2].partition(":")[2]


async def read_skew(api: Api, namespace: str) -> Skew | None:
    """The skew of the scheduler pod whose version is furthest from the cluster's. None if either is unknown."""
    cluster = minor_of(msgspec.json.decode(await api.request("GET", "/version"), type=_Version).git_version)
    if cluster is None:
        return None
    pods = [pod for pod in await list_pods(api, namespace, "scheduler") if not pod.terminating]
    minors = {minor_of(tag_of(each.image)) for pod in pods for each in pod.containers if each.name == "scheduler"}
    skews = [Skew(minor, cluster) for minor in minors if minor is not None]
    return max(skews, key=lambda skew: abs(skew.behind), default=None)


class SkewWatch:
    """Keeps the skew up to date for the operator's metric, and logs a warning whenever it changes."""

    def __init__(self, api: Api, namespace: str) -> None:
        self._api = api
        self._namespace = namespace
        self.behind = 0

    async def step(self) -> None:
        skew = await read_skew(self._api, self._namespace)
        if skew and skew.behind not in (0, self.behind):
            log.warning("Versions differ: %s", skew)
        self.behind = skew.behind if skew else 0
