"""Objects as a cloud cluster's API server returns them. Pods are spliced from byte templates, which is cheap."""

import hashlib
import re
import uuid
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

from msgspec.json import encode

from tests.localcluster.objects import GPU, WEIGHT

STAMP = "2025-01-06T09:00:00Z"
HOSTNAME, ZONE, TYPE = "kubernetes.io/hostname", "topology.kubernetes.io/zone", "node.kubernetes.io/instance-type"
STORAGE = "ephemeral-storage"
NEW, UNSCHEDULABLE, BOUND, RUNNING, TERMINATING = "new", "unschedulable", "bound", "running", "terminating"
_USUAL_TOLERATIONS = [
    {"key": f"node.kubernetes.io/{state}", "operator": "Exists", "effect": "NoExecute", "tolerationSeconds": 300}
    for state in ("not-ready", "unreachable")
]


def uid_of(text):
    return str(uuid.UUID(bytes=hashlib.sha256(text.encode()).digest()[:16]))


@dataclass(eq=False)
class Workload:
    """A controller's pods, which are all alike."""

    namespace: str
    name: str
    cpu: int  # millicores
    memory: int  # MiB
    gpus: int = 0
    selector: dict = field(default_factory=dict)
    tolerates_gpus: bool = False
    kind: str = "ReplicaSet"
    replicas: int = 0
    storage: int = 0  # GiB
    claims: bool = False  # each pod has one, from the template of the workload's name

    @cached_property
    def blanks(self):
        devices = {GPU: str(self.gpus)} if self.gpus else {}
        requests = {"cpu": f"{self.cpu}m", "memory": f"{self.memory}Mi"} | devices
        requests |= {STORAGE: f"{self.storage}Gi"} if self.storage else {}
        tolerations = [{"key": GPU, "operator": "Exists"}] if self.tolerates_gpus else []
        return {
            b"namespace": self.namespace.encode(),
            b"app": self.name.encode(),
            b"owner": uid_of(f"{self.namespace}/{self.name}").encode(),
            b"RESOURCES": encode({"limits": {"memory": requests["memory"]} | devices, "requests": requests}),
            b"REQUESTS": encode(requests),
            b"SELECTOR": encode(self.selector),
            b"TOLERATIONS": encode(tolerations + _USUAL_TOLERATIONS),
        }


class Pod(NamedTuple):
    serial: int
    workload: Workload
    stage: str
    node: str = ""
    version: int = 1

    @property
    def name(self):
        return f"{self.workload.name}-{self.serial:x}"

    def render(self):
        blanks = self.workload.blanks
        blanks[b"serial"], blanks[b"version"] = b"%x" % self.serial, b"%d" % self.version
        blanks[b"uid"], blanks[b"node"] = b"5c1f0a7e-41d2-4b6a-9e03-%012x" % self.serial, self.node.encode()
        return _pod_template(self.workload.kind, self.stage, self.workload.claims) % blanks


def _template(obj):
    """`<name>` is a blank inside a string, and `"<NAME>"` one for a whole JSON value."""
    return re.sub(rb"<([a-z]+)>", rb"%(\1)b", re.sub(rb'"<([A-Z]+)>"', rb"%(\1)b", encode(obj)))


def _fields(value):
    if isinstance(value, dict):
        return {f"f:{key}": _fields(inner) for key, inner in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        key = next((key for key in ("name", "type") if key in value[0]), None)
        if key and value[0][key] != "kube-api-access":
            return {f'k:{{"{key}":"{item[key]}"}}': {".": {}} | _fields(item) for item in value}
    return {}


def managed(manager, fields, **more):
    entry = {"manager": manager, "operation": "Update", "apiVersion": "v1", "time": STAMP, "fieldsType": "FieldsV1"}
    return entry | {"fieldsV1": _fields(fields)} | more


def _pod_spec(claims):
    probe = {"httpGet": {"path": "/healthz", "port": "http", "scheme": "HTTP"}, "timeoutSeconds": 1}
    settings = ("LOG_LEVEL", "LOG_FORMAT", "QUEUE_NAME", "BUCKET", "REGION", "WORKERS", "TRACE_RATIO", "CACHE_SIZE")
    container = {
        "name": "main",
        "image": "registry.invalid/<namespace>/<app>:1.42.7",
        "args": ["--config=/etc/app/config.yaml", "--port=8080"],
        "ports": [{"name": "http", "containerPort": 8080, "protocol": "TCP"}],
        "env": [{"name": name, "value": f"default-{name.lower()}"} for name in settings],
        "resources": "<RESOURCES>",
        "volumeMounts": [
            {"name": "config", "mountPath": "/etc/app"},
            {"name": "kube-api-access", "readOnly": True, "mountPath": "/var/run/secrets/kubernetes.io/serviceaccount"},
        ],
        "readinessProbe": probe | {"periodSeconds": 10, "successThreshold": 1, "failureThreshold": 3},
        "terminationMessagePath": "/dev/termination-log",
        "terminationMessagePolicy": "File",
        "imagePullPolicy": "IfNotPresent",
    }
    sources = [
        {"serviceAccountToken": {"expirationSeconds": 3607, "path": "token"}},
        {"configMap": {"name": "kube-root-ca.crt", "items": [{"key": "ca.crt", "path": "ca.crt"}]}},
        {"downwardAPI": {"items": [{"path": "namespace", "fieldRef": {"fieldPath": "metadata.namespace"}}]}},
    ]
    return {
        "volumes": [
            {"name": "config", "configMap": {"name": "<app>", "defaultMode": 420}},
            {"name": "kube-api-access", "projected": {"sources": sources, "defaultMode": 420}},
        ],
        "containers": [container],
        "restartPolicy": "Always",
        "terminationGracePeriodSeconds": 30,
        "dnsPolicy": "ClusterFirst",
        "nodeSelector": "<SELECTOR>",
        "serviceAccountName": "default",
        "securityContext": {"runAsNonRoot": True},
        "schedulerName": "fairshare",
        "tolerations": "<TOLERATIONS>",
        "priority": 0,
        "enableServiceLinks": True,
        "preemptionPolicy": "PreemptLowerPriority",
    } | ({"resourceClaims": [{"name": "gpu", "resourceClaimTemplateName": "<app>"}]} if claims else {})


def _condition(kind, status="True", **more):
    return {"type": kind, "status": status, "lastProbeTime": None, "lastTransitionTime": STAMP} | more


def _pod_status(stage):
    status = {"phase": "Pending", "qosClass": "Burstable"}
    if stage == NEW:
        return status
    if stage == UNSCHEDULABLE:
        message = "0/5000 nodes are available: 4500 Insufficient cpu, 500 node(s) had untolerated taint(s)."
        return status | {"conditions": [_condition("PodScheduled", "False", reason="Unschedulable", message=message)]}
    if stage == BOUND:
        return status | {"conditions": [_condition("PodScheduled")]}
    container = {
        "name": "main",
        "state": {"running": {"startedAt": STAMP}},
        "lastState": {},
        "ready": True,
        "restartCount": 0,
        "image": "registry.invalid/<namespace>/<app>:1.42.7",
        "imageID": "registry.invalid/<namespace>/<app>@sha256:" + "9f" * 32,
        "containerID": "containerd://" + "4e" * 28 + "<serial>",
        "started": True,
        "allocatedResources": "<REQUESTS>",
        "resources": "<RESOURCES>",
    }
    kinds = ("PodReadyToStartContainers", "Initialized", "Ready", "ContainersReady", "PodScheduled")
    return status | {
        "phase": "Running",
        "conditions": [_condition(kind) for kind in kinds],
        "hostIP": "192.0.2.1",
        "podIP": "192.0.2.2",
        "podIPs": [{"ip": "192.0.2.2"}],
        "startTime": STAMP,
        "containerStatuses": [container],
    }


_LABELS = {"app.kubernetes.io/name": "<app>", "app.kubernetes.io/part-of": "<namespace>", "pod-template-hash": "7d9c6b"}


@cache
def _pod_template(kind, stage, claims):
    spec, status = _pod_spec(claims), _pod_status(stage)
    if claims:
        status["resourceClaimStatuses"] = [{"name": "gpu", "resourceClaimName": "<app>-<serial>-gpu"}]
    owner = {"apiVersion": "apps/v1", "kind": kind, "name": "<app>", "uid": "<owner>", "controller": True}
    metadata = {
        "generateName": "<app>-",
        "labels": _LABELS,
        "annotations": {"prometheus.io/scrape": "true", "checksum/config": "c3" * 32},
        "ownerReferences": [owner | {"blockOwnerDeletion": True}],
    }
    managers = [
        managed("kube-controller-manager", {"metadata": metadata, "spec": spec}),
        managed("kubelet", {"status": status}, subresource="status"),
    ]
    metadata |= {"name": "<app>-<serial>", "namespace": "<namespace>", "uid": "<uid>", "resourceVersion": "<version>"}
    metadata |= {"creationTimestamp": STAMP, "managedFields": managers}
    if stage == TERMINATING:
        metadata |= {"deletionTimestamp": STAMP, "deletionGracePeriodSeconds": 30}
    if stage not in (NEW, UNSCHEDULABLE):
        spec["nodeName"] = "<node>"
    if kind == "DaemonSet":
        term = {"matchFields": [{"key": "metadata.name", "operator": "In", "values": ["<node>"]}]}
        required = {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [term]}}
        spec |= {"affinity": {"nodeAffinity": required}, "schedulerName": "default-scheduler"}
    return _template({"kind": "Pod", "apiVersion": "v1", "metadata": metadata, "spec": spec, "status": status})


@cache
def _replica_set_template(claims):
    template = {"metadata": {"labels": _LABELS}, "spec": _pod_spec(claims)}
    spec = {"replicas": "<REPLICAS>", "selector": {"matchLabels": _LABELS}, "template": template}
    status = dict.fromkeys(("replicas", "fullyLabeledReplicas", "readyReplicas", "availableReplicas"), "<REPLICAS>")
    metadata = {"name": "<app>", "namespace": "<namespace>", "uid": "<owner>", "resourceVersion": "1"}
    metadata |= {"labels": _LABELS, "managedFields": [managed("kube-controller-manager", {"spec": spec})]}
    return _template(
        {"kind": "ReplicaSet", "apiVersion": "apps/v1", "metadata": metadata, "spec": spec, "status": status}
    )


def replica_set(workload):
    return _replica_set_template(workload.claims) % (workload.blanks | {b"REPLICAS": b"%d" % workload.replicas})


def _metadata(name, **more):
    return {"name": name, "uid": uid_of(name), "resourceVersion": "1", "creationTimestamp": STAMP} | more


def namespace(name, weight):
    annotations = {WEIGHT: str(weight)} if weight else {}
    metadata = _metadata(name, labels={"kubernetes.io/metadata.name": name}, annotations=annotations)
    return encode({"kind": "Namespace", "apiVersion": "v1", "metadata": metadata, "status": {"phase": "Active"}})


_NODE_STATUS = {
    "conditions": [
        _condition(kind, str(kind == "Ready"), lastHeartbeatTime=STAMP, reason="Kubelet", message="kubelet is well")
        for kind in ("MemoryPressure", "DiskPressure", "PIDPressure", "Ready")
    ],
    "nodeInfo": {"kubeletVersion": "v1.37.2", "operatingSystem": "linux", "architecture": "amd64"},
    "images": [
        {"names": [f"registry.invalid/app-{n}@sha256:{'9f' * 32}", f"registry.invalid/app-{n}:1"], "sizeBytes": 10**8}
        for n in range(20)
    ],
}


def node(name, labels, cpu, memory_kib, gpus, tainted):
    room = {"cpu": f"{cpu}m", "memory": f"{memory_kib}Ki", "ephemeral-storage": "95491281146", "pods": "110"}
    room |= {"hugepages-2Mi": "0"} | ({GPU: str(gpus)} if gpus else {})
    spec = {"providerID": f"cloud:///{name}"} | ({"taints": [{"key": GPU, "effect": "NoSchedule"}]} if tainted else {})
    status = {"capacity": room, "allocatable": room} | _NODE_STATUS
    managers = [managed("kubelet", {"metadata": {"labels": labels}, "spec": spec, "status": status})]
    metadata = _metadata(name, labels=labels, managedFields=managers)
    return encode({"kind": "Node", "apiVersion": "v1", "metadata": metadata, "spec": spec, "status": status})
