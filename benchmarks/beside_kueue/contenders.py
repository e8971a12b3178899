"""How each contender is set up on a new cluster."""

from contextlib import contextmanager
from dataclasses import dataclass, field

from benchmarks.beside_kueue.workload import CAPACITY, MODEL_LABEL, WEIGHTS
from tests.localcluster import kueue
from tests.localcluster.objects import GPU
from tests.localcluster.world import World

_QUEUE = "work"
# Kueue evicts at once and without limit, so reclaim does too.
_RECLAIM = "--set=reclaim.enabled=true,reclaim.graceSeconds=0,reclaim.minRunSeconds=0,reclaim.maxPerMinute=600"
_KUEUE_SETTINGS = {
    "clientConnection": {"qps": -1},  # no limit
    "controller": {"groupKindConcurrency": {"Job.batch": 5, "Pod": 5, f"Workload.{kueue.GROUP}": 5}},  # as it ships
    "resources": {"excludeResourcePrefixes": ["cpu", "memory"]},  # only GPUs run short
    "featureGates": {"MultiKueue": False, "LocalQueueMetrics": False},
}


@dataclass(frozen=True)
class Installed:
    """`controller` has the processes that the contender adds, other than a scheduler. `labels` go on each Job."""

    controller: list = field(default_factory=list)
    schedulers: list = field(default_factory=list)
    labels: dict = field(default_factory=dict)


def _add_namespaces(cluster, *, managed):
    for namespace, weight in WEIGHTS.items():
        World(cluster, suffix="").namespace(namespace, weight if managed else None)


class Stock:
    @contextmanager
    def installed(self, cluster, _options):
        _add_namespaces(cluster, managed=False)
        yield Installed()


@dataclass(frozen=True)
class Fairshare:
    evicts: bool

    @contextmanager
    def installed(self, cluster, options):
        cluster.install(*[_RECLAIM] * self.evicts, *options.helm)
        _add_namespaces(cluster, managed=True)
        for namespace in WEIGHTS:
            World(cluster).wait_for_quota(namespace)
        controller = [replica.process for part in ("operator", "gatekeeper") for replica in cluster.replicas(part)]
        yield Installed(controller, [replica.process for replica in cluster.replicas("scheduler")])


@dataclass(frozen=True)
class Kueue:
    """A weighted ClusterQueue for each namespace, in one cohort with fair sharing, and a flavor for each model."""

    evicts: bool
    quotas: bool  # each queue's nominal quota is its part of each model; otherwise the cohort has it all
    topology: bool = True  # it places pods on nodes, so it admits nothing that fits only in sum
    by_usage: bool = False  # admission fair sharing instead: one ClusterQueue, and weighted LocalQueues

    @contextmanager
    def installed(self, cluster, options):
        settings = _KUEUE_SETTINGS | self._fair_sharing(options.seconds)
        with kueue.running(cluster, settings=settings, program=options.kueue, source=options.kueue_source) as process:
            _add_namespaces(cluster, managed=False)
            self._add_flavors(cluster)
            (self._add_shared_queue if self.by_usage else self._add_cohort)(cluster)
            kueue.wait_until_active(cluster)
            yield Installed([process], labels={kueue.QUEUE_LABEL: _QUEUE})

    def _fair_sharing(self, seconds):
        if self.by_usage:
            return {"admissionFairSharing": {"usageHalfLifeTime": f"{seconds / 2}s", "usageSamplingInterval": "1s"}}
        return {"fairSharing": {"preemptionStrategies": ["LessThanOrEqualToFinalShare", "LessThanInitialShare"]}}

    def _add_flavors(self, cluster):
        if self.topology:
            kueue.create(cluster, "Topology", "nodes", {"levels": [{"nodeLabel": "kubernetes.io/hostname"}]})
        for model in CAPACITY:
            spec = {"nodeLabels": {MODEL_LABEL: model}} | ({"topologyName": "nodes"} if self.topology else {})
            kueue.create(cluster, "ResourceFlavor", model.lower(), spec)

    def _add_cohort(self, cluster):
        kueue.create(cluster, "Cohort", "all", {} if self.quotas else _quota(1))
        for namespace, weight in WEIGHTS.items():
            spec = _quota(weight / sum(WEIGHTS.values()) if self.quotas else 0) | {
                "cohortName": "all",
                "namespaceSelector": {},
                "fairSharing": {"weight": weight},
                "preemption": {"reclaimWithinCohort": "Any" if self.evicts else "Never"},
            }
            kueue.create(cluster, "ClusterQueue", namespace, spec)
            kueue.create(cluster, "LocalQueue", _QUEUE, {"clusterQueue": namespace}, namespace)

    def _add_shared_queue(self, cluster):
        scope = {"admissionMode": "UsageBasedAdmissionFairSharing"}
        kueue.create(cluster, "ClusterQueue", "all", _quota(1) | {"namespaceSelector": {}, "admissionScope": scope})
        for namespace, weight in WEIGHTS.items():
            spec = {"clusterQueue": "all", "fairSharing": {"weight": weight}}
            kueue.create(cluster, "LocalQueue", _QUEUE, spec, namespace)


def _quota(part):
    """Kueue tries flavors in order. The small nodes come first, which keeps the large ones for large pods."""
    flavors = [
        {"name": model.lower(), "resources": [{"name": GPU, "nominalQuota": round(gpus * part)}]}
        for model, gpus in CAPACITY.items()
    ]
    return {"resourceGroups": [{"coveredResources": [GPU], "flavors": flavors}]}


USUAL = {
    "stock": Stock(),
    "fairshare": Fairshare(evicts=False),
    "kueue": Kueue(evicts=False, quotas=False),
    "kueue-quotas": Kueue(evicts=False, quotas=True),
    "fairshare-evicting": Fairshare(evicts=True),
    "kueue-evicting": Kueue(evicts=True, quotas=False),
    "kueue-quotas-evicting": Kueue(evicts=True, quotas=True),
}
ALL = USUAL | {
    "kueue-no-topology": Kueue(evicts=False, quotas=False, topology=False),
    "kueue-by-usage": Kueue(evicts=False, quotas=False, by_usage=True),
}
