"""Reads a JobSet as one gang.

Jobs that wait for others to complete cannot start with them, so they form a separate gang.
"""

from collections.abc import Iterator

from msgspec import field
from msgspec.structs import replace

from fairshare.cluster.objects.core_v1 import Annotations, Count, Fields, Metadata
from fairshare.cluster.owners.common import controller_of, later_from, tolerations_of
from fairshare.cluster.parsing.controllers import Controller, ControllerSpec, pods_at_once
from fairshare.cluster.parsing.gang_declarations import REPLICATED_JOB, text_of
from fairshare.cluster.parsing.gang_specs import GangSpec, declared_by_owner, is_annotated
from fairshare.cluster.records import GangDeclaration, LaterMembers, Startup


class JobTemplate(Fields):
    metadata: Metadata | None = None
    spec: ControllerSpec | None = None


class Dependency(Fields):
    name: str = ""
    status: str = ""


class ReplicatedJob(Fields):
    name: str = ""
    replicas: Count = 1
    template: JobTemplate = field(default_factory=JobTemplate)
    depends_on: list[Dependency] | None = None

    @property
    def spec(self) -> ControllerSpec:
        return self.template.spec or ControllerSpec()


class StartupPolicy(Fields):
    startup_policy_order: str = ""


class JobSetSpec(Fields):
    replicated_jobs: list[ReplicatedJob] | None = None
    startup_policy: StartupPolicy | None = None


class ReplicatedJobStatus(Fields):
    name: str = ""
    succeeded: Count = 0


class JobSetStatus(Fields):
    replicated_jobs_status: list[ReplicatedJobStatus] | None = None


class JobSetObject(Fields):
    metadata: Metadata = field(default_factory=Metadata)
    spec: JobSetSpec | None = None
    status: JobSetStatus | None = None


def read_job_set(obj: JobSetObject) -> Controller | None:
    """None once all its Jobs have succeeded."""
    spec, annotations = obj.spec or JobSetSpec(), obj.metadata.annotations or Annotations()
    jobs = spec.replicated_jobs or []
    done = {each.name: each.succeeded for each in (obj.status and obj.status.replicated_jobs_status) or ()}
    # Leave out Jobs that have succeeded: they will not run again when another Job's pods are retried.
    left = {job.name: max(job.replicas - done.get(job.name, 0), 0) for job in jobs}
    if not any(left.values()):
        return None
    in_order = spec.startup_policy is not None and spec.startup_policy.startup_policy_order == "InOrder"
    stages = _stages(jobs)
    declarations: dict[tuple[str, bool], GangDeclaration] = {}
    startups: dict[str, Startup] = {}
    for completed, stage in stages.items():
        pods = sum(left[job.name] * pods_at_once(job.spec) for job in stage)
        declared = declared_by_owner(
            annotations, f"JobSet/{obj.metadata.name}" + (f"/{stage[0].name}" if completed else ""), pods
        )
        if declared.size and not annotations.gang:
            declared = replace(declared, size=max(min(declared.size, pods), 1))
        together = {job.name for job in stage}
        early = [job for job in stage if not any(each.name in together for each in job.depends_on or ())]
        early = early[:1] if in_order else early
        domains = {job.name: _exclusive_domain(job, annotations) for job in early}
        if later := tuple(each for each in _later(stage, domains, left) if each.count > 0):
            at_once = sum(left[job.name] * (1 if domains[job.name] else pods_at_once(job.spec)) for job in early)
            tolerations = tuple(each for job in early for each in tolerations_of(job.spec.template))
            startups[declared.name] = Startup(later, at_once, tolerations)
        for job in stage:
            first = bool(later) and job.name in domains
            declarations[job.name, True] = replace(declared, first=first)
            declarations[job.name, False] = replace(declared, first=first and not domains[job.name])
    # Kubeflow Trainer counts the pods of all stages in one PodGroup. They never run at once, so its size is overruled.
    gangs = GangSpec(declarations, is_annotated(annotations), startups, overrules_groups=len(stages) > 1)
    return controller_of("JobSet", obj.metadata, gangs)


def _stages(jobs: list[ReplicatedJob]) -> dict[frozenset[str], list[ReplicatedJob]]:
    """Groups the replicated Jobs by the set of those that must complete first.

    One pass is enough, because each can depend only on those before it in the list.
    """
    after: dict[str, frozenset[str]] = {}
    stages: dict[frozenset[str], list[ReplicatedJob]] = {}
    for job in jobs:
        dependencies = job.depends_on or ()
        completed = frozenset(each.name for each in dependencies if each.status == "Complete")
        after[job.name] = completed.union(*(after.get(each.name, ()) for each in dependencies))
        stages.setdefault(after[job.name], []).append(job)
    return stages


def _exclusive_domain(job: ReplicatedJob, of_the_set: Annotations) -> str:
    """The Job's exclusive placement topology label, or "".

    With exclusive placement, JobSet refuses a Job's other pods until the one with index 0 has a node.
    """
    own = (job.template.metadata and job.template.metadata.annotations) or Annotations()
    annotations = of_the_set if own.job_set_exclusive is None else own
    return text_of(annotations.job_set_exclusive) if annotations.job_set_node_selector is None else ""


def _later(stage: list[ReplicatedJob], domains: dict[str, str], left: dict[str, int]) -> Iterator[LaterMembers]:
    """The stage's pods that are created later. The keys of `domains` are the replicated Jobs created at the start."""
    for job in stage:
        label, pods = (REPLICATED_JOB, job.name), pods_at_once(job.spec)
        if job.name not in domains:
            yield replace(later_from(job.spec.template, left[job.name] * pods), label=label)
        elif domains[job.name]:
            yield LaterMembers(pods - 1, label=label, domain=domains[job.name])
