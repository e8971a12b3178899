"""Kubernetes objects for tests and the demo."""

GPU = "nvidia.com/gpu"
WEIGHT = "fairshare.sched/weight"
READY = "localcluster/ready"
RUN_FOR = "localcluster/run-for"


def node(name, cpu=8, gpus=0, memory="256Gi", pods=1000, labels=None, taint=None, ready=True, cordoned=False):
    room = {"cpu": str(cpu), "memory": memory, "pods": str(pods)} | ({GPU: str(gpus)} if gpus else {})
    return {
        "metadata": {
            "name": name,
            "labels": {"kubernetes.io/hostname": name} | (labels or {}),
            "annotations": {READY: str(ready).lower()},
        },
        "spec": {"unschedulable": cordoned, "taints": [{"key": taint, "effect": "NoSchedule"}] if taint else []},
        "status": {"capacity": room, "allocatable": room},
    }


def pod(cpu=1, gpus=0, memory=None, select=None, tolerate=None, run_for=None, labels=None, **spec):
    """A pod, or a template. It runs until deleted, or for `run_for` seconds. Other keywords go into its spec."""
    requests = {name: str(amount) for name, amount in (("cpu", cpu), ("memory", memory), (GPU, gpus)) if amount}
    resources = {"requests": requests, "limits": {GPU: str(gpus)} if gpus else {}}
    return {
        "metadata": {
            "generateName": "pod-",
            "labels": labels or {},
            "annotations": {} if run_for is None else {RUN_FOR: f"{round(run_for * 1000)}ms"},
        },
        "spec": {
            "containers": [{"name": "main", "image": "none", "resources": resources}],
            "nodeSelector": select or {},
            "tolerations": [{"key": tolerate, "operator": "Exists"}] if tolerate else [],
        }
        | spec,
    }


def controller(name, template, **spec):
    """A Deployment, ReplicaSet, StatefulSet or DaemonSet."""
    labels = template["metadata"]["labels"] | {"app": name}
    template = template | {"metadata": {"labels": labels, "annotations": template["metadata"]["annotations"]}}
    return {"metadata": {"name": name}, "spec": {"selector": {"matchLabels": labels}, "template": template} | spec}


def job(name, template, parallelism, completions):
    template = template | {"spec": template["spec"] | {"restartPolicy": "Never"}}
    return {
        "metadata": {"name": name},
        "spec": {"template": template, "parallelism": parallelism, "completions": completions},
    }
