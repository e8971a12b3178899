"""Finds the pod, the controller or the gang that the argument of `explain` names."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches

from fairshare.cli.inputs.controllers import CONTROLLER_KINDS, Controllers
from fairshare.cli.inputs.reading import Reading
from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.parsing.gang_declarations import workload_of
from fairshare.cluster.parsing.gang_specs import GangSpecs
from fairshare.cluster.records import Pod
from fairshare.errors import InputError
from fairshare.reports.explaining.workloads import Workload

_SCHEDULED_JOB = re.compile(r"Job/(.+)-[0-9]{8}")  # a CronJob appends the minutes since the epoch to its own name


@dataclass(frozen=True)
class Target:
    text: str  # as it was typed
    kind: str  # Pod, a key of CONTROLLER_KINDS, any other kind in lower case, or empty
    name: str

    @property
    def may_be_pod(self) -> bool:
        return self.kind in ("", "Pod")

    @property
    def prefers_pod(self) -> bool:
        """Reports call the gang that a pod leads Pod/NAME, so in that one spelling the gang comes before the pod."""
        return self.may_be_pod and not self.text.startswith("Pod/")

    def is_owner(self, owner: str) -> bool:
        """Whether it stands for this KIND/NAME."""
        kind, _, name = owner.partition("/")
        return name == self.name and not self.may_be_pod and self.kind.lower() in _spellings(kind)


def parse_target(text: str) -> Target:
    """Reads NAME or KIND[.VERSION][.GROUP]/NAME, as kubectl does."""
    written, name = text.split("/", 1) if "/" in text else ("", text)
    if not name.strip("."):
        raise InputError(f"{text!r} names nothing; write NAME, pod/NAME or job/NAME, and give its namespace with -n")
    word, _, suffix = written.lower().partition(".")
    if word in ("po", "pod", "pods"):
        return Target(text, "Pod", name)
    for kind, (group, version, short_name, _) in CONTROLLER_KINDS.items():
        if word in (*_spellings(kind), short_name or kind) and suffix in ("", group, f"{version}.{group}"):
            return Target(text, kind, name)
    return Target(text, word, name)


def find(target: Target, reading: Reading, namespace: str | None) -> Pod | Workload:
    """`namespace` may be None, since a dump has no kubeconfig context to give a default."""
    pods = [record for record in reading.records if isinstance(record, Pod)]
    nearby = [pod for pod in pods if namespace in (None, pod.namespace)]
    if target.may_be_pod:
        for (its_namespace, its_name), problem in reading.damaged_pods.items():
            if its_name == target.name and namespace in (None, its_namespace):
                raise InputError(problem)
    named = [pod for pod in nearby if target.may_be_pod and pod.name == target.name]
    everywhere = [] if named and target.prefers_pod else _workloads(target, pods, reading)
    workloads = [each for each in everywhere if namespace in (None, each.namespace)]
    what = f"pod {target.name}" if target.may_be_pod and not workloads else target.text
    if found := workloads or named:
        if len(found) > 1:
            raise InputError(f"{len(found)} namespaces have a {what}; pick one, such as -n {found[0].namespace}")
        return found[0]

    if target.may_be_pod:
        what, names = f"running or waiting {what}", [pod.name for pod in nearby]
    elif target.kind in reading.controllers:
        what = f"{target.kind} {target.name}"
        names = [name for where, name in reading.controllers[target.kind] if namespace in (None, where)]
    else:
        what, names = f"running or waiting pod of {target.text}", []
    if elsewhere := [pod for pod in pods if target.may_be_pod and pod.name == target.name] or everywhere:
        hint = f"try -n {elsewhere[0].namespace}"
    elif close := get_close_matches(target.name, names[:5000], n=1):
        hint = f"did you mean {close[0]}?"
    else:
        hint = f"check {'the kind, ' * (not target.may_be_pod)}the name and -n"
    raise InputError(f"{f'namespace {namespace}' if namespace else 'the input'} has no {what}; {hint}")


def _workloads(target: Target, pods: list[Pod], reading: Reading) -> list[Workload]:
    """The controller or gang of this name, in each namespace that has one."""
    specs = GangSpecs()
    for record in reading.records:
        if isinstance(record, Controller):
            specs.put(record.id, record.uid, record.gangs)
    gang = target.name if target.kind in ("gang", "gangs") else target.text
    by_name = {(pod.namespace, pod.name): pod for pod in pods}
    objects = reading.controllers.get(target.kind, {})
    notes = {namespace: each.note for (namespace, name), each in objects.items() if name == target.name}
    names = dict.fromkeys(notes, f"{target.kind}/{target.name}")
    members: dict[str, list[Pod]] = defaultdict(list)
    for pod in map(specs.applied_to, pods):
        if owner := next(filter(target.is_owner, _owners(pod, by_name, reading.controllers)), None):
            members[pod.namespace].append(pod)
            names[pod.namespace] = owner
        elif pod.gang and pod.gang.name == gang:
            members[pod.namespace].append(pod)
            if not pod.gang.implied:
                names.setdefault(pod.namespace, gang)
    return [Workload(where, name, members[where], notes.get(where, "")) for where, name in names.items()]


def _owners(pod: Pod, pods: Mapping[tuple[str, str], Pod], controllers: Controllers) -> Iterator[str]:
    """KIND/NAME of the pod's controller, and of those above it."""
    if pod.owner_role:
        yield pod.owner_role.owner
    if pod.owner_kind == "Pod":  # an executor belongs to whatever owns its driver
        pod = pods.get((pod.namespace, str(pod.owner_name)), pod)
    if pod.owner_kind:
        yield (own := f"{pod.owner_kind}/{pod.owner_name}")
        found = controllers.get(pod.owner_kind, {}).get((pod.namespace, str(pod.owner_name)))
        if found and found.owner:
            yield found.owner
        # A dump may have only the pods. Their labels then show a Deployment, and their Job's name a CronJob.
        yield workload_of(pod.owner_kind, pod.owner_name, pod.labels)
        if not found and (scheduled := _SCHEDULED_JOB.fullmatch(own)):
            yield f"CronJob/{scheduled[1]}"


def _spellings(kind: str) -> tuple[str, ...]:
    word = kind.lower()
    return word, f"{word}s", f"{word}es"
