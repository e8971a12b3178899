"""Alibaba's 2023 GPU cluster trace, as Kubernetes objects.

It is cluster-trace-gpu-v2023/csv of https://github.com/alibaba/clusterdata (Weng et al., "Beware of Fragmentation",
USENIX ATC 2023). It has no tenants, so the namespaces and their weights are ours. Kubernetes gives out whole devices,
so a pod that used part of a GPU asks for a whole one.
"""

import random
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fairshare import names
from fairshare.errors import InputError
from fairshare.files import is_folder
from fairshare.simulation.scenario import spread_evenly
from fairshare.simulation.traces.tables import Row, read_columns, trace_files

NODE_FILE = "openb_node_list_all_node.csv"
POD_FILES = ("openb_pod_list_gpuspec33.csv", "openb_pod_list_default.csv")  # the first says which GPUs pods accept
GPU = "nvidia.com/gpu"
MODEL_LABEL = "nvidia.com/gpu.product"
WEIGHTS = {f"team-{index + 1:02}": index % 4 + 1 for index in range(20)}
PODS_PER_NODE = 110  # the kubelet's default; the trace gives none

Object = dict[str, Any]


@dataclass(frozen=True, order=True)
class Size:
    gpus: int
    millicores: int
    mebibytes: int

    def amounts(self) -> dict[str, str]:
        amounts = {"cpu": f"{self.millicores}m", "memory": f"{self.mebibytes}Mi"}
        return amounts | ({GPU: str(self.gpus)} if self.gpus else {})


@dataclass(frozen=True)
class Machine:
    name: str
    size: Size
    model: str


@dataclass(frozen=True)
class Task:
    name: str
    size: Size
    models: tuple[str, ...]  # that it accepts; none means any
    created: float
    seconds: float  # how long it ran, or how long it existed if it was never scheduled


def read_machines(path: Path) -> list[Machine]:
    """Reads the trace's nodes. `path` is the trace's folder, or a pod list file in that folder."""
    beside = path.parent / NODE_FILE
    packed = path.parent / f"{NODE_FILE}.gz"
    file = _find(path, (NODE_FILE,)) if is_folder(path) else next(filter(Path.exists, (beside, packed)), beside)
    machines: dict[str, Machine] = {}
    for row in read_columns(file, ("sn", "cpu_milli", "memory_mib", "gpu", "model")):
        machine = Machine(row.text(0), _size(row, "gpu"), row.text(4))
        if not machine.name or machines.setdefault(machine.name, machine) != machine:
            raise row.error(f"each node needs a name of its own, and sn is {machine.name!r}")
    if not machines:
        raise InputError(f"{file}: it lists no nodes")
    return list(machines.values())


def read_tasks(path: Path, *, timed: bool = True) -> list[Task]:
    """Unless `timed`, the columns of times may be missing."""
    file = _find(path, POD_FILES) if is_folder(path) else path
    columns = ("name", "cpu_milli", "memory_mib", "num_gpu", "gpu_spec", "creation_time", "deletion_time")
    required = len(columns) if timed else 5
    tasks = []
    for row in read_columns(file, columns[:required], (*columns[required:], "scheduled_time")):
        created, deleted = (row.number(column, columns[column], None if timed else 0) for column in (5, 6))
        started = row.number(7, "scheduled_time", blank=created)
        if deleted < started:
            raise row.error("the pod is deleted before it starts")
        models = tuple(sorted({model.strip() for model in row.text(4).split("|")} - {""}))
        tasks.append(Task(row.text(0), _size(row, "num_gpu"), models, created, deleted - started))
    if not tasks:
        raise InputError(f"{file}: it lists no pods")
    return tasks


def sample_machines(machines: list[Machine], fraction: float) -> list[Machine]:
    """That fraction of each GPU model's nodes, spread evenly by size, with at least one node of each model."""
    by_model = defaultdict(list)
    for machine in sorted(machines, key=lambda machine: (machine.size, machine.name)):
        by_model[machine.model].append(machine)
    kept = [machine for group in by_model.values() for machine in spread_evenly(group, fraction)]
    return sorted(kept, key=lambda machine: machine.name)


def owners_by_rank(tasks: list[Task], chance: random.Random) -> list[str]:
    """Assigns each pod at random to the k-th namespace, with a chance proportional to 1/k.

    So all namespaces run the same mix, and a few want far more than their share.
    """
    return chance.choices(list(WEIGHTS), [1 / rank for rank in range(1, len(WEIGHTS) + 1)], k=len(tasks))


def owners_by_shape(tasks: list[Task], chance: random.Random) -> list[str]:
    """Pods that ask for exactly the same go to one namespace, so that namespaces differ in what they run."""
    shapes = sorted({(task.size, task.models) for task in tasks})
    owner = dict(zip(shapes, chance.choices(list(WEIGHTS), k=len(shapes)), strict=True))
    return [owner[task.size, task.models] for task in tasks]


def namespace_objects() -> list[Object]:
    return [
        {
            "apiVersion": "v1",
            "kind": "Namespace",
            "metadata": {"name": name, "annotations": {names.WEIGHT_ANNOTATION: str(weight)}},
        }
        for name, weight in WEIGHTS.items()
    ]


def node_object(machine: Machine) -> Object:
    labels = {"kubernetes.io/hostname": machine.name} | ({MODEL_LABEL: machine.model} if machine.model else {})
    amounts = machine.size.amounts() | {"pods": str(PODS_PER_NODE)}
    return {
        "apiVersion": "v1",
        "kind": "Node",
        "metadata": {"name": machine.name, "labels": labels},
        "status": {"capacity": amounts, "allocatable": dict(amounts)},
    }


def pod_object(task: Task, namespace: str) -> Object:
    requests = task.size.amounts()
    resources = {"requests": requests} | ({"limits": {GPU: requests[GPU]}} if GPU in requests else {})
    spec: Object = {
        "restartPolicy": "Never",
        "containers": [{"name": "main", "image": "registry.k8s.io/pause:3.10", "resources": resources}],
    }
    if task.models:
        accepted = {"key": MODEL_LABEL, "operator": "In", "values": list(task.models)}
        required = {"nodeSelectorTerms": [{"matchExpressions": [accepted]}]}
        spec["affinity"] = {"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": required}}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": task.name, "namespace": namespace}, "spec": spec}


def _find(folder: Path, wanted: tuple[str, ...]) -> Path:
    files = {file.name.lower().removesuffix(".gz"): file for file in reversed(trace_files(folder))}
    for name in wanted:
        if name in files:
            return files[name]
    raise InputError(f"{folder}: it has no {' or '.join(wanted)}")


def _size(row: Row, gpu_column: str) -> Size:
    return Size(row.whole(3, gpu_column), row.whole(1, "cpu_milli"), row.whole(2, "memory_mib"))
