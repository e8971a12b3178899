"""Makes a Team of each of Volcano's Queues."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from fairshare import names
from fairshare.cli.importing.objects import Found, NamespaceObject, Queue, QueueSpec, Submitted, as_labels, as_text
from fairshare.cli.importing.translation import Amounts, Draft, Scope, Translation, about
from fairshare.cluster.objects.core_v1 import Quantities
from fairshare.cluster.objects.quantity import parse_amount

_ROOT = "root"  # Volcano's own queue for the whole cluster
_DEFAULT = "default"
_QUEUE_ANNOTATION = "scheduling.volcano.sh/queue-name"


def translate(found: Found) -> Translation:
    result, members = Translation(), defaultdict(list)
    queues = [each for each in found.all(Queue) if each.name != _ROOT]
    if any(each.name == _ROOT and each.spec and each.spec.capability for each in found.all(Queue)):
        result.warn(
            f"Queue {_ROOT}",
            "its capability is left out; if that is less than the cluster, give the top Teams a parent with a maximum",
        )
    known = {each.name for each in queues}
    for namespace, used in _queues_used(found).items():
        subject = f"Namespace {namespace}"
        for name in sorted(used.keys() - known):
            result.warn(subject, f"its Queue {name} was not found")
        if choices := sorted(used.keys() & known, key=lambda name: (-used[name], name)):
            members[choices[0]].append(namespace)
        if others := ", ".join(choices[1:]):
            result.warn(
                subject, f"a namespace has one team, so it joins {choices[0]}, which it uses most, not {others}"
            )

    parents = {as_text(each.spec.parent) for each in queues if each.spec}
    for queue in queues:
        spec = queue.spec or QueueSpec()
        parent = as_text(spec.parent)
        team = result.add(Draft(queue.name, "Queue", None if parent in ("", _ROOT) else parent))
        team.weight = result.weight_of(team, spec.weight or None)  # Volcano takes 0 for 1
        with about(team):
            deserved, capability = _amounts(result, team, spec.deserved), _amounts(result, team, spec.capability)
            guarantee = _amounts(result, team, spec.guarantee.resource if spec.guarantee else None)
        usable = [scope for each in (deserved, guarantee, capability) for scope, amount in each.items() if amount]
        team.minimum, team.unlent = (result.guaranteed(team, each, usable) for each in (deserved, guarantee))
        # To Volcano, a capability of no CPU or no memory is no limit.
        team.maximum = {key: most for key, most in capability.items() if most or key.resource not in ("cpu", "memory")}
        team.select(members[queue.name])
        if team.parent and team.parent not in known:
            result.warn(team, f"its parent {team.parent} was not found, and counts as a team of weight 1")
        if not (team.selector or queue.name in parents):
            result.warn(team, "no namespace was found that joins its Team; add a namespaceSelector")
        if spec.reclaimable is False:
            result.warn(
                team,
                f"reclaimable is no setting of a Team; each of its namespaces needs {names.RECLAIM_ANNOTATION}=false",
            )
            for namespace in members[queue.name]:
                result.annotations[namespace][names.RECLAIM_ANNOTATION] = "false"
        for message in _left_out(queue, spec):
            result.warn(team, message)
    return result


def _queues_used(found: Found) -> dict[str, Counter[str]]:
    """How many of each namespace's jobs are in each queue. Its annotation names the queue of those that name none."""
    annotated = {
        each.name: queue
        for each in found.all(NamespaceObject)
        if (queue := dict(as_labels(each.metadata.annotations)).get(_QUEUE_ANNOTATION))
    }
    used = defaultdict(Counter, {namespace: Counter([queue]) for namespace, queue in annotated.items()})
    for job in found.all(Submitted):
        namespace, queue = job.metadata.namespace, as_text(job.spec.queue if job.spec else None) or _DEFAULT
        used[namespace][annotated.get(namespace, queue) if queue == _DEFAULT else queue] += 1
    return used


def _amounts(result: Translation, team: Draft, written: Quantities | None) -> Amounts:
    amounts = {Scope((), resource): parse_amount(resource, quantity) for resource, quantity in (written or {}).items()}
    return {scope: amount for scope, amount in amounts.items() if result.is_known(team, scope.resource)}


def _left_out(queue: Queue, spec: QueueSpec) -> Iterator[str]:
    if spec.priority:
        yield "priority is left out; give the team a larger weight or a minimum"
    if spec.affinity:
        yield "affinity is left out; give the pods a node affinity, or the team `owns`"
    if spec.extend_clusters:
        yield "extendClusters is left out; fairshare knows one cluster"
    if spec.dequeue_strategy == "fifo":
        yield "the dequeueStrategy fifo is left out; a pod that fits may start before an older one"
    if "volcano.sh/hierarchy" in (queue.metadata.annotations or {}):
        yield "the annotation volcano.sh/hierarchy is left out; give the Team a parent and a weight"
    if queue.status and queue.status.state in ("Closed", "Closing"):
        yield "it is closed, but its team's pods will start; a maximum of 0 would hold them"
