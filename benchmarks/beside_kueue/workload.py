"""The nodes, namespaces and Jobs that every contender gets."""

import random
from dataclasses import dataclass

from tests.localcluster import objects
from tests.localcluster.gangs import SIZE, marked

MODEL_LABEL = "nvidia.com/gpu.product"
GPUS_ON_A_NODE = {"T4": 4, "A100": 8, "H100": 8}
NODES_OF_A_MODEL = 4
CAPACITY = {model: gpus * NODES_OF_A_MODEL for model, gpus in GPUS_ON_A_NODE.items()}
WEIGHTS = {"team-a": 1, "team-b": 2, "team-c": 2, "team-d": 3}
SECONDS = 55.0
# (pods, GPUs for each) -> Jobs
_SHAPES = {(1, 1): 40, (1, 2): 20, (1, 4): 16, (4, 1): 10, (1, 8): 10, (2, 4): 6}
_TIED = 1 / 3  # of the Jobs name a model, as of the GPU pods in Alibaba's trace
# These are parts of the run's length.
_RUN_TIMES = (1 / 6, 2 / 3)
_LAST_ARRIVAL = 2 / 3
_FIRST_ARRIVALS = 1 / 20
_LATE_START = 1 / 6


@dataclass(frozen=True)
class Job:
    name: str
    namespace: str
    pods: int
    gpus: int  # for each pod
    model: str | None
    arrives: float
    runs: float

    @property
    def models(self):
        """Those that its pods can run on."""
        return frozenset([self.model] if self.model else _large_enough(self.gpus))


def _large_enough(gpus):
    return [model for model, most in GPUS_ON_A_NODE.items() if gpus <= most]


def draw(seed, seconds=SECONDS):
    """Jobs in order of arrival. Three namespaces fill the cluster at once, and one comes late to find it full."""
    rng = random.Random(seed)
    shapes = [shape for shape, count in _SHAPES.items() for _ in range(count)]
    rng.shuffle(shapes)
    namespaces = list(WEIGHTS)
    late, jobs = namespaces[seed % len(namespaces)], []
    for index, (pods, gpus) in enumerate(shapes):
        namespace, models = namespaces[index % len(namespaces)], _large_enough(gpus)
        (model,) = rng.choices(models, [CAPACITY[model] for model in models]) if rng.random() < _TIED else (None,)
        start = _LATE_START if namespace == late else 0
        arrives = rng.uniform(start, start + _FIRST_ARRIVALS if index < len(shapes) / 2 else _LAST_ARRIVAL)
        runs = rng.uniform(*_RUN_TIMES)
        jobs.append(Job(f"job-{index}", namespace, pods, gpus, model, arrives * seconds, runs * seconds))
    return sorted(jobs, key=lambda job: job.arrives)


def nodes():
    return [
        objects.node(f"{model.lower()}-{index}", 12 * gpus, gpus, f"{96 * gpus}Gi", 110, {MODEL_LABEL: model})
        for model, gpus in GPUS_ON_A_NODE.items()
        for index in range(NODES_OF_A_MODEL)
    ]


def manifest(job, labels):
    """The same for every contender, but for the labels. An eviction counts as no failure, and the pod starts anew."""
    select = {MODEL_LABEL: job.model} if job.model else None
    pod = objects.pod(4 * job.gpus, job.gpus, f"{32 * job.gpus}Gi", select, run_for=job.runs)
    gang = {SIZE: str(job.pods)} if job.pods > 1 else {}
    body = objects.job(job.name, marked(pod, gang | {"localcluster/fails-when-deleted": "true"}), job.pods, job.pods)
    body["metadata"]["labels"] = labels
    del body["spec"]["template"]["metadata"]["generateName"]  # Kueue would log a warning of it
    rule = {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget"}]}
    body["spec"] |= {"backoffLimit": 1000, "podFailurePolicy": {"rules": [rule]}}
    return body
