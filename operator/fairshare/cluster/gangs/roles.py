"""Which running members a gang cannot do without, whatever their number."""

from collections import Counter
from collections.abc import Collection, Mapping

from fairshare.cluster.records import Pod

# The labels by which Kubeflow, KubeRay, Spark, Flink, Dask and JobSet name a pod's role.
_ROLE_LABELS = frozenset(
    {"training.kubeflow.org/job-role", "training.kubeflow.org/replica-type", "ray.io/node-type", "spark-role"}
    | {"component", "dask.org/component", "jobset.sigs.k8s.io/replicatedjob-name"}
)
_LEADING_ROLES = frozenset({"launcher", "master", "chief", "head", "driver", "leader", "jobmanager", "scheduler"})


def task_of(pod: Pod) -> str:
    return pod.gang.task if pod.gang else ""


def leads(pod: Pod) -> bool:
    """Whether the pod says that it is a launcher, a driver or a head."""
    if pod.gang and pod.gang.first:
        return True
    roles = (task_of(pod), *(value for key, value in pod.labels if key in _ROLE_LABELS))
    return any(role.lower() in _LEADING_ROLES for role in roles)


def can_go_on(staying: Collection[Pod], lost: Collection[Pod], size: int, tasks: Mapping[str, int]) -> bool:
    if len(staying) < size or any(map(leads, lost)):
        return False
    by_task = Counter(map(task_of, staying))
    if any(by_task[task_of(pod)] < tasks.get(task_of(pod), 0) for pod in lost):
        return False

    # A launcher may have no role label. So the last member of a shape is treated as one, unless it was created after
    # the gang already had enough members.
    shapes = {pod.shape for pod in staying}
    last_of_shape = [pod for pod in lost if pod.shape not in shapes]
    if not last_of_shape:
        return True
    enough_existed = sorted(pod.created for pod in (*staying, *lost))[size - 1]
    return all(pod.created > enough_existed for pod in last_of_shape)
