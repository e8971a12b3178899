"""Reads a LeaderWorkerSet, to know its workers' shape before they exist. Its pods name their gangs themselves."""

from msgspec import field
from msgspec.structs import replace

from fairshare.cluster.objects.core_v1 import Annotations, Count, Fields, Metadata
from fairshare.cluster.owners.common import controller_of, later_from, tolerations_of
from fairshare.cluster.parsing.controllers import Controller, PodTemplate
from fairshare.cluster.parsing.gang_declarations import text_of
from fairshare.cluster.parsing.gang_specs import GangSpec, declared_by_owner
from fairshare.cluster.records import LaterMembers, Startup


class LeaderWorkerTemplate(Fields):
    size: Count = 1
    leader_template: PodTemplate | None = None
    worker_template: PodTemplate | None = None


class LeaderWorkerSetSpec(Fields):
    leader_worker_template: LeaderWorkerTemplate = field(default_factory=LeaderWorkerTemplate)
    startup_policy: str = ""


class LeaderWorkerSetObject(Fields):
    metadata: Metadata = field(default_factory=Metadata)
    spec: LeaderWorkerSetSpec | None = None


def read_leader_worker_set(obj: LeaderWorkerSetObject) -> Controller:
    spec, annotations = obj.spec or LeaderWorkerSetSpec(), obj.metadata.annotations or Annotations()
    group, domain = spec.leader_worker_template, text_of(annotations.leader_worker_exclusive)
    count = max(group.size - 1, 0)
    workers = later_from(group.worker_template, count) if group.leader_template else LaterMembers(count)
    at_once = 1 if domain or spec.startup_policy == "LeaderReady" else group.size
    startup = Startup((replace(workers, domain=domain),), at_once, tolerations_of(group.leader_template))
    declared = declared_by_owner(Annotations(gang_topology=annotations.gang_topology), "", group.size)
    declarations = {("", True): replace(declared, first=True), ("", False): declared}
    return controller_of(
        "LeaderWorkerSet", obj.metadata, GangSpec(declarations, annotated=False, startups={"": startup})
    )
