"""One cluster of GPU nodes in two forms: its GPUs are offered by a device plugin, or by ResourceSlices to claims.

Every pod but the daemons has one GPU, which is the worst case for claims. Every GPU is taken.
"""

import random
from dataclasses import replace

from msgspec.json import encode

from benchmarks.scale import objects
from benchmarks.scale.objects import HOSTNAME, RUNNING, STAMP, UNSCHEDULABLE, Pod, Workload, managed, uid_of
from benchmarks.scale.population import BACKLOG, HUNGRY, NAMESPACES, NODES, scaled

FORMS = ("plugin", "claims")
DRIVER, PRODUCT = "gpu.nvidia.com", "nvidia.com/gpu.product"
EACH = 8  # GPUs on a node
_MODELS = {
    "NVIDIA-A100-SXM4-80GB": "8.0.0",
    "NVIDIA-H100-80GB-HBM3": "9.0.0",
    "NVIDIA-L40S": "8.9.0",
    "Tesla-T4": "7.5.0",
}


class DevicePopulation:
    """`others` has the resource.k8s.io objects, by plural and key."""

    def __init__(self, size, form):
        chance, self._claims = random.Random(1), form == "claims"
        names = (f"team-{n:04}" for n in range(scaled(NAMESPACES, size, 4)))
        self.weights = {name: chance.choice((1, 1, 1, 2, 2, 4)) for name in names}
        self.pods, self.nodes, self.small_pods_that_fit = [], {}, {}
        self.others = {f"resource{kind}s": {} for kind in ("slice", "claim", "claimtemplate")}
        self._models = {}  # by workload; None for one that takes any
        for namespace in self.weights:
            for number in range(chance.randint(1, 3)):
                model = None if namespace == HUNGRY else chance.choice((None, None, *_MODELS))
                self._add_workload(namespace, number, chance.choice((2000, 4000, 8000)), model)
        self.workloads = list(self._models)

        daemons = [
            Workload("kube-system", name, 100, 128, tolerates_gpus=True, kind="DaemonSet")
            for name in ("proxy", "network", "logs")
        ]
        able = {model: [w for w in self.workloads if self._models[w] in (None, model)] for model in _MODELS}
        for number in range(scaled(NODES, size, len(_MODELS))):
            name, model = f"ip-10-{number // 250}-{number % 250}-17.compute.invalid", [*_MODELS][number % len(_MODELS)]
            labels = {HOSTNAME: name, PRODUCT: model, "kubernetes.io/os": "linux"}
            self.nodes[name] = objects.node(name, labels, 95_890, 2**30, 0 if self._claims else EACH, tainted=True)
            if self._claims:
                self.others["resourceslices"]["", name] = _slice(name, model)
            for daemon in daemons:
                self._add_pod(daemon, RUNNING, name)
            for index, workload in enumerate(chance.choices(able[model], k=EACH)):
                self._add_pod(workload, RUNNING, name, f"gpu-{index}")
        queued = chance.sample(self.workloads, max(1, len(self.workloads) // 5))
        for number in range(scaled(BACKLOG, size, 20)):
            self._add_pod(chance.choice(queued) if number % 10 else self.workloads[0], UNSCHEDULABLE)
        if self._claims:
            selector = {
                "cel": {"expression": f"device.driver == '{DRIVER}' && device.attributes['{DRIVER}'].type == 'gpu'"}
            }
            self.others["deviceclasses"] = {("", DRIVER): _object("DeviceClass", "", DRIVER, {"selectors": [selector]})}

    def _add_workload(self, namespace, number, cpu, model):
        workload = Workload(namespace, f"train-{number}-7d9c6b", cpu, 32768, 1, {PRODUCT: model} if model else {}, True)
        if self._claims:
            workload = replace(workload, gpus=0, selector={}, claims=True)
            template = _object("ResourceClaimTemplate", namespace, workload.name, {"spec": _request(model)})
            self.others["resourceclaimtemplates"][namespace, workload.name] = template
        self._models[workload] = model

    def _add_pod(self, workload, stage, node="", device=None):
        workload.replicas += 1
        self.pods.append(pod := Pod(len(self.pods), workload, stage, node))
        if workload.claims:
            result = {"request": "gpu", "driver": DRIVER, "pool": node, "device": device}
            there = {"matchFields": [{"key": "metadata.name", "operator": "In", "values": [node]}]}
            allocation = {"devices": {"results": [result]}, "nodeSelector": {"nodeSelectorTerms": [there]}}
            consumer = {"resource": "pods", "name": pod.name, "uid": uid_of(pod.name)}
            status = {"allocation": allocation, "reservedFor": [consumer]} if node else {}
            key = workload.namespace, f"{pod.name}-gpu"
            self.others["resourceclaims"][key] = _object(
                "ResourceClaim", *key, _request(self._models[workload]), status=status
            )


def _object(kind, namespace, name, spec, **more):
    metadata = {"name": name, "uid": uid_of(f"{kind}/{namespace}/{name}"), "resourceVersion": "1"}
    metadata |= {"creationTimestamp": STAMP, "managedFields": [managed("controller", {"spec": spec} | more)]}
    metadata |= {"namespace": namespace} if namespace else {}
    return encode({"kind": kind, "apiVersion": "resource.k8s.io/v1", "metadata": metadata, "spec": spec} | more)


def _request(model):
    selectors = [{"cel": {"expression": f"device.attributes['{DRIVER}'].productName == '{model}'"}}] if model else []
    exactly = {"deviceClassName": DRIVER, "selectors": selectors, "allocationMode": "ExactCount", "count": 1}
    return {"devices": {"requests": [{"name": "gpu", "exactly": exactly}]}}


def _slice(node, model):
    def device(index):
        strings = {"type": "gpu", "brand": "Nvidia", "productName": model, "uuid": f"GPU-{uid_of(f'{node}/{index}')}"}
        strings |= {"resource.kubernetes.io/pciBusID": f"0000:{16 * index + 7:02x}:00.0"}
        strings |= {"resource.kubernetes.io/pcieRoot": f"pci0000:{index // 2:02x}"}
        versions = {"cudaComputeCapability": _MODELS[model], "cudaDriverVersion": "13.0.0", "driverVersion": "580.95.5"}
        attributes = {name: {"string": value} for name, value in strings.items()}
        attributes |= {name: {"version": value} for name, value in versions.items()}
        return {"name": f"gpu-{index}", "attributes": attributes, "capacity": {"memory": {"value": "80Gi"}}}

    pool = {"name": node, "generation": 1, "resourceSliceCount": 1}
    spec = {"driver": DRIVER, "nodeName": node, "pool": pool, "devices": list(map(device, range(EACH)))}
    return _object("ResourceSlice", "", node, spec)
