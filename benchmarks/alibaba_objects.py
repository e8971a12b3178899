"""Kubernetes objects from Alibaba's 2023 GPU cluster trace.

    python benchmarks/alibaba_objects.py FOLDER [--fraction 0.1] | fairshare plan -f -

FOLDER is cluster-trace-gpu-v2023/csv of https://github.com/alibaba/clusterdata (Weng et al., "Beware of
Fragmentation", USENIX ATC 2023).

From the trace: node sizes and GPU models, pod requests, and the GPU models that a pod accepts, which become
required node affinity. Ours, because the trace has no tenants: the 20 namespaces, their weights of 1 to 4, and
which pod belongs to which. Every pod is waiting, as if all were submitted at once.

Kubernetes gives out whole devices, so a pod that used part of a GPU asks for a whole one. Pods then ask for 120%
of the GPUs, where the trace's fractions add up to 98%.
"""

import argparse
import json
import random
import sys
from collections import defaultdict
from pathlib import Path

from fairshare.errors import InputError
from fairshare.names import GANG_ANNOTATION, GANG_SIZE_ANNOTATION
from fairshare.simulation.traces import alibaba_trace
from fairshare.simulation.traces.alibaba_trace import NODE_FILE, POD_FILES, Object

GPU = alibaba_trace.GPU
GANG_SIZES = (2, 4, 8, 16)


def build_objects(folder: Path, *, fraction: float = 1.0, seed: int = 0) -> list[Object]:
    """Namespaces, nodes and pods, in an order that `kubectl create` accepts."""
    return [
        *build_namespaces(),
        *build_nodes(folder, fraction=fraction),
        *build_pods(folder, fraction=fraction, seed=seed),
    ]


def build_namespaces() -> list[Object]:
    return alibaba_trace.namespace_objects()


def build_nodes(folder: Path, *, fraction: float = 1.0) -> list[Object]:
    machines = alibaba_trace.sample_machines(alibaba_trace.read_machines(folder), fraction)
    return [alibaba_trace.node_object(machine) for machine in machines]


def build_pods(folder: Path, *, fraction: float = 1.0, seed: int = 0, gangs: float = 0.0) -> list[Object]:
    tasks = alibaba_trace.read_tasks(folder, timed=False)
    chance = random.Random(seed)
    owners = alibaba_trace.owners_by_rank(tasks, chance)
    kept = sorted(chance.sample(range(len(tasks)), round(len(tasks) * fraction)))
    pods = [alibaba_trace.pod_object(tasks[index], owners[index]) for index in kept]
    _mark_gangs(pods, gangs, chance)
    return pods


def _mark_gangs(pods: list[Object], part: float, chance: random.Random) -> None:
    """Like pods of one namespace become gangs, until that part of all pods is in one."""
    alike = defaultdict(list)
    for pod in pods:
        alike[pod["metadata"]["namespace"], json.dumps(pod["spec"], sort_keys=True)].append(pod)
    gangs = []
    for rest in alike.values():
        while sizes := [size for size in GANG_SIZES if size <= len(rest)]:
            gangs.append([rest.pop() for _ in range(chance.choice(sizes))])
    left = part * len(pods)
    for number, gang in enumerate(chance.sample(gangs, len(gangs))):
        if len(gang) <= left:
            left -= len(gang)
            for pod in gang:
                pod["metadata"]["annotations"] = {GANG_ANNOTATION: f"g{number}", GANG_SIZE_ANNOTATION: str(len(gang))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="FOLDER", help=f"holds {NODE_FILE} and {POD_FILES[0]}")
    parser.add_argument("--fraction", type=float, default=1.0, help="of the nodes and pods to keep (default 1)")
    parser.add_argument("--seed", type=int, default=0, help="for the grouping and the sample of pods (default 0)")
    args = parser.parse_args()
    if not 0 < args.fraction <= 1:
        parser.error("--fraction must be above 0 and at most 1")
    try:
        items = build_objects(args.folder, fraction=args.fraction, seed=args.seed)
    except InputError as error:
        parser.error(str(error))
    json.dump({"apiVersion": "v1", "kind": "List", "items": items}, sys.stdout)
    print()


if __name__ == "__main__":
    main()
