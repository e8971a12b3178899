"""The simulated cluster's pods, and all its objects as the API server would send them."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache

from fairshare import names
from tests.faults.clock import EPOCH
from tests.faults.workload import Job

GPU = "nvidia.com/gpu"
HOSTNAME = "kubernetes.io/hostname"
USER = "example.com/user"


@dataclass(frozen=True)
class Pod:
    uid: str  # and its name
    job: Job
    created: float
    gated: bool = False
    node: str | None = None
    started: float | None = None
    nominated: str | None = None
    message: str = ""  # of the scheduler's last failure, or the operator's while it is gated
    retried: int = 0  # stands for the annotation by which the operator wakes it
    gone_by: float | None = None
    preempted: bool = False  # by the scheduler
    succeeded: bool = False
    finished: float | None = None

    @property
    def waits(self):
        return self.node is None

    @property
    def runs(self):
        return self.node is not None and self.gone_by is None and not self.succeeded


@lru_cache(maxsize=1024)
def _stamp(seconds):
    """The API server keeps whole seconds."""
    return datetime.fromtimestamp(EPOCH + int(seconds), UTC).isoformat()


def _template(job):
    annotations = {names.GANG_SIZE_ANNOTATION: str(job.pods)} if job.gang else {}
    if job.gang and job.bare:
        annotations[names.GANG_ANNOTATION] = job.name
    if job.protected:
        annotations[names.RECLAIM_ANNOTATION] = "false"
    requests = {"cpu": str(job.cpu)} | ({GPU: str(job.gpus)} if job.gpus else {})
    spec = {
        "schedulerName": "fairshare",
        "priority": job.priority,
        "containers": [{"resources": {"requests": requests}}],
    }
    if job.limit:
        spec |= {"activeDeadlineSeconds": job.limit, "terminationGracePeriodSeconds": math.ceil(job.grace)}
    labels = {"apart": "yes"} if job.apart else {}
    if job.apart:
        term = {"labelSelector": {"matchLabels": labels}, "topologyKey": HOSTNAME}
        spec["affinity"] = {"podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [term]}}
    if job.model:
        spec["nodeSelector"] = {"model": job.model}
    if job.volume is not None:
        spec["volumes"] = [{"persistentVolumeClaim": {"claimName": "-".join(("on", *job.volume))}}]
    return {"annotations": annotations, "labels": labels | ({USER: job.user} if job.user else {})}, spec


def pod_object(pod):
    job, (metadata, spec) = pod.job, _template(pod.job)
    metadata |= {"name": pod.uid, "uid": pod.uid, "namespace": job.namespace, "creationTimestamp": _stamp(pod.created)}
    status = {"phase": "Succeeded" if pod.succeeded else "Running" if pod.node else "Pending"}
    if not job.bare:
        metadata["ownerReferences"] = [{"kind": "Job", "name": job.name, "uid": job.name, "controller": True}]
    if pod.gone_by is not None:
        metadata["deletionTimestamp"] = _stamp(pod.gone_by)
    if pod.gated:
        spec["schedulingGates"] = [{"name": names.QUEUE_GATE}]
    if pod.node:
        spec["nodeName"], status["startTime"] = pod.node, _stamp(pod.started)
    elif pod.message:
        condition = {"type": "PodScheduled", "status": "False", "reason": "Unschedulable", "message": pod.message}
        status["conditions"] = [condition]
    if pod.finished is not None:
        status["containerStatuses"] = [{"name": "main", "state": {"terminated": {"finishedAt": _stamp(pod.finished)}}}]
    if pod.nominated:
        status["nominatedNodeName"] = pod.nominated
    return {"metadata": metadata, "spec": spec, "status": status}


def job_object(job, status):
    metadata, spec = _template(job)
    made = _stamp(job.arrives)
    ignore = {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget"}]}
    policy = {"podFailurePolicy": {"rules": [ignore]}} if job.ignores_evictions else {}
    template = {"metadata": metadata, "spec": spec}
    return {
        "metadata": {"name": job.name, "uid": job.name, "namespace": job.namespace, "creationTimestamp": made},
        "spec": {"parallelism": job.pods, "completions": job.pods, "template": template} | policy,
        "status": status,
    }


def node_object(node):
    labels = {HOSTNAME: node.name, "model": node.model} | ({"owner": node.owner} if node.owner else {})
    return {
        "metadata": {"name": node.name, "uid": node.name, "labels": labels, "creationTimestamp": _stamp(node.joins)},
        "status": {"allocatable": {"cpu": str(node.cpu), GPU: str(node.gpus), "pods": "110"}},
    }


def namespace_object(tenant):
    annotations = {
        names.WEIGHT_ANNOTATION: str(tenant.weight),
        names.TEAM_ANNOTATION: tenant.team,
        names.MINIMUM_ANNOTATION: tenant.minimum and f"{GPU}={tenant.minimum}",
        names.MAXIMUM_ANNOTATION: tenant.maximum and f"{GPU}={tenant.maximum}",
        names.USER_LABEL_ANNOTATION: tenant.has_users and USER,
        names.USER_MAXIMUM_ANNOTATION: tenant.user_maximum and f"{GPU}={tenant.user_maximum}",
    }
    return {"metadata": {"name": tenant.name, "annotations": {key: text for key, text in annotations.items() if text}}}


def team_object(tenant):
    where = {"nodeSelector": {"model": tenant.model}} if tenant.model else {}
    bounds = {"minimum": tenant.minimum, "maximum": tenant.maximum}
    spec = {side: [{"resources": {GPU: gpus}, **where}] for side, gpus in bounds.items() if gpus}
    if tenant.unlent:
        spec.setdefault("minimum", []).append({"resources": {GPU: tenant.unlent}, "lend": False, **where})
    if tenant.owns:
        spec["owns"] = [{"nodeSelector": {"owner": tenant.name}, "lend": tenant.lends}]
    return {"metadata": {"name": tenant.name, "uid": tenant.name}, "spec": {"weight": tenant.weight, **spec}}
