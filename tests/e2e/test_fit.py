"""Our verdict on where a pod fits, against the real kube-scheduler's. `--fit-cases=2000 -s` is a full run."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import msgspec
import pytest

from fairshare.cli.inputs.reading import KINDS
from fairshare.cluster.dra.catalogue import UNMODELLED_DEVICES
from fairshare.cluster.dra.listing import Listing
from fairshare.cluster.matching import labels, node_filters
from fairshare.cluster.parsing import constraints
from fairshare.cluster.pods.pod_sets import PodSet, pod_set_key
from fairshare.cluster.records import ANY_TAINT, Pod
from fairshare.cluster.state import ClusterState
from fairshare.cluster.volumes.storage import Mounts, Storage
from fairshare.scheduling.placement.capacity import FreeCapacity
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.scheduling.placement.request import request_of
from fairshare.shares.plan import assigning, make_plan
from tests.localcluster.candidates import BareCluster
from tests.localcluster.random_cluster import random_cluster

PODS_IN_A_CLUSTER = 100


@dataclass
class Asked:
    seed: int
    objects: list
    candidates: dict  # by the uid of a waiting pod


class Verdict(NamedTuple):
    seed: int
    pod: Pod
    node: str
    ours: str  # yes, no or unknown
    fits: bool  # by the scheduler
    why_unknown: str

    @property
    def is_wrong(self):
        return self.ours == ("no" if self.fits else "yes")

    def __str__(self):
        return f"seed {self.seed}: a wrong {self.ours} for {self.pod.namespace}/{self.pod.name} on {self.node}"


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    cluster = BareCluster(tmp_path_factory.mktemp("fit") / "cluster")
    try:
        cluster.up()
        if cluster.minor < 37:
            pytest.skip("needs Kubernetes 1.37")
        yield cluster
    finally:
        cluster.down()


@pytest.fixture(scope="module")
def asked(bare, request):
    first, cases = map(request.config.getoption, ("--fit-seed", "--fit-cases"))
    found = []
    for seed in range(first, first - (-cases // PODS_IN_A_CLUSTER)):
        with bare.holding(random_cluster(seed, PODS_IN_A_CLUSTER)) as objects:
            found.append(Asked(seed, objects, bare.candidates()))
    return found


def verdicts(asked):
    return [verdict for each in asked for verdict in _verdicts(each)]


def _verdicts(asked):
    sources = ((KINDS[obj["kind"]], obj) for obj in asked.objects if obj["kind"] in KINDS)
    records = (source.reader(msgspec.convert(obj, source.object_type)) for source, obj in sources)
    state = ClusterState()
    for record in Listing(filter(None, records)).records:
        state.put(record)
    plan = make_plan(state.snapshot())
    list(assigning(plan, state))
    nodes = NodeTable(plan, state)
    capacity = FreeCapacity(nodes)
    for uid, candidates in asked.candidates.items():
        pod = state.pods[uid]
        # As in a cycle, the first of a set of pods stands for them all.
        pod_set = state.totals(pod.namespace).pod_sets.get(key := pod_set_key(pod))
        fit = capacity.fit(request_of(pod_set or PodSet(key), pod_set.first if pod_set else pod, 1, nodes))
        for name, node in state.nodes.items():
            if name in nodes.index and fit.possible[nodes.index[name]]:
                ours = "unknown" if fit.unknown else "yes"
            else:
                # The plan has neither such devices nor such nodes, so there we go by the scheduler's candidates.
                is_unplanned = fit.unknown == UNMODELLED_DEVICES or (fit.unknown and not node.usable)
                ours = "unknown" if is_unplanned else "no"
            yield Verdict(asked.seed, pod, name, ours, name in candidates, fit.unknown)


def test_there_is_no_wrong_yes_and_no_wrong_no(asked):
    found = verdicts(asked)
    counts = Counter(each.ours for each in found)
    reasons = Counter({each.pod.uid: re.sub(r" (data\d*|v\d)\b", "", each.why_unknown) for each in found}.values())
    print(f"\n{reasons.total()} pods, {len(found)} verdicts: {dict(counts)}. Pods by why they are unknown: {reasons}")
    assert [str(each) for each in found if each.is_wrong] == []
    assert min(counts["yes"], counts["no"]) > len(found) / 10


def test_unknown_is_rare_without_volumes_or_devices_and_many_pods_with_them_are_known_too(asked):
    pods = {each.pod: bool(each.why_unknown) for each in verdicts(asked)}
    plain, others = [], []
    for pod, unknown in pods.items():
        (
            others if pod.constraints.volumes or pod.claims or pod.constraints.unknown == UNMODELLED_DEVICES else plain
        ).append(unknown)
    print(f"\nUnknown: {sum(plain)} of {len(plain)} without volumes or claims, {sum(others)} of {len(others)} with")
    assert sum(plain) < 0.06 * len(plain)
    assert sum(others) < 0.75 * len(others)  # over half are drawn with something that is not modelled


FAULTS = {
    "namespace selectors select all": (
        labels,
        "looks_in",
        lambda term, name, _: bool(term.namespace_selector) or name in term.namespaces,
    ),
    "per-pod labels are dropped": (labels, "label_of", lambda pod, key: None),
    "nodeTaintsPolicy is ignored": (constraints, "read_tolerations", lambda _: ANY_TAINT),
    "host addresses are ignored": (
        constraints,
        "_host_ports",
        lambda spec, real=constraints._host_ports: ((port, "0.0.0.0") for port, _ in real(spec)),
    ),
    "Gt and Lt always hold": (node_filters, "_compares", lambda *_: True),
    "volumes can be mounted anywhere": (Storage, "_bound", lambda *_, **__: Mounts()),
    "volumes can be provisioned anywhere": (Storage, "_to_provision", lambda *_: Mounts()),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_caught(asked, monkeypatch, fault):
    monkeypatch.setattr(*FAULTS[fault])
    assert any(verdict.is_wrong for each in asked for verdict in _verdicts(each))


# Each of these fields is read, or has been found to have no bearing on the scheduler's filters.
KNOWN_FIELDS = {
    "PodSpec": """activeDeadlineSeconds affinity automountServiceAccountToken containers dnsConfig dnsPolicy
        enableServiceLinks ephemeralContainers evictionResponders hostAliases hostIPC hostNetwork hostPID hostUsers
        hostname hostnameOverride imagePullSecrets initContainers nodeName nodeSelector os overhead preemptionPolicy
        priority priorityClassName readinessGates resourceClaims resources restartPolicy runtimeClassName
        schedulerName schedulingGates schedulingGroup securityContext serviceAccount serviceAccountName
        setHostnameAsFQDN shareProcessNamespace subdomain terminationGracePeriodSeconds tolerations
        topologySpreadConstraints volumes""",
    "Affinity": "nodeAffinity podAffinity podAntiAffinity",
    "PodAffinityTerm": "labelSelector matchLabelKeys mismatchLabelKeys namespaceSelector namespaces topologyKey",
    "TopologySpreadConstraint": """labelSelector matchLabelKeys maxSkew minDomains nodeAffinityPolicy nodeTaintsPolicy
        topologyKey whenUnsatisfiable""",
    "Toleration": "effect key operator tolerationSeconds value",
    "ContainerPort": "containerPort hostIP hostPort name protocol",
    "Volume": """awsElasticBlockStore azureDisk azureFile cephfs cinder configMap csi downwardAPI emptyDir ephemeral fc
        flexVolume flocker gcePersistentDisk gitRepo glusterfs hostPath image iscsi name nfs persistentVolumeClaim
        photonPersistentDisk portworxVolume projected quobyte rbd scaleIO secret storageos vsphereVolume""",
}


def test_the_pod_api_has_no_field_that_nobody_has_looked_at(bare):
    """When a new Kubernetes fails this, read what its scheduler does with the field: model it, or make it unknown."""
    schemas = bare.api.request("GET", "openapi/v3/api/v1").json()["components"]["schemas"]
    served = {name: set(schemas[f"io.k8s.api.core.v1.{name}"]["properties"]) for name in KNOWN_FIELDS}
    assert served == {name: set(fields.split()) for name, fields in KNOWN_FIELDS.items()}
