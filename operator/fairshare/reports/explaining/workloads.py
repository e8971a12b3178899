"""Why the pods of a controller or a gang wait: how many for each reason, and one of them in full."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable

from msgspec import Struct, structs

from fairshare.cluster.pods.pod_sets import age, pod_set_key
from fairshare.cluster.records import Pod
from fairshare.reports.amounts import counted
from fairshare.reports.explaining.sentences import Explanation
from fairshare.reports.waits import Wait, Waits
from fairshare.scheduling.decision import Decision

_SAY_LITTLE = ("Startable", "Unknown")  # a pod with another reason is the better one to explain in full


class Workload(Struct, frozen=True):
    """A controller or a gang."""

    namespace: str
    name: str  # KIND/NAME, or a gang's name
    pods: list[Pod]
    note: str = ""  # what the controller's own object says about pods that it does not make


class WaitingPods(Struct, frozen=True):
    reason: str
    pods: int
    example: str


class Summary(Struct, frozen=True):
    name: str
    placed: int
    waiting: list[WaitingPods]


def explain_workload(
    workload: Workload, explain: Callable[[Pod], Explanation], likeness: Callable[[Pod], Hashable]
) -> tuple[Explanation, Summary]:
    """`explain` may run several cycles, so it is asked only about the oldest of the pods that have one `likeness`."""
    pods = sorted((pod for pod in workload.pods if not pod.terminating), key=age)
    waiting = [pod for pod in pods if not pod.node]
    placed, deleted = len(pods) - len(waiting), len(workload.pods) - len(pods)
    by_reason = _by_reason(waiting, explain, likeness)
    reasons = [WaitingPods(answer.reason, count, str(answer.pod)) for answer, count in by_reason]
    summary = Summary(workload.name, placed, reasons)

    subject = workload.name if "/" in workload.name else f"Gang {workload.name}"
    counts = counted(len(waiting), "waiting pod") if waiting else "no waiting pod"
    counts += f", and {placed or 'none'} placed" + f"; {deleted} being deleted" * bool(deleted)
    text = [f"{subject} in namespace {workload.namespace} has {counts}.", *filter(None, [workload.note])]
    if not waiting:
        if placed:
            text.append("If a placed pod is not running, `kubectl describe pod` shows why.")
        if not workload.note:
            events = f"kubectl get events -n {workload.namespace} --field-selector reason=FailedCreate"
            text.append(f"If pods are missing, `{events}` shows whether they were refused, as by a quota.")
        return Explanation(workload.namespace, None, "Placed" if placed else "NoPods", text), summary

    (first, _), *others = by_reason
    if others:
        parts = (f"{each.pods} {each.reason} (such as {each.example})" for each in reasons)
        text.append(f"They wait for different reasons: {', '.join(parts)}.")
    text += [*first.sentences, *(answer.sentences[0] for answer, _ in others)]
    return structs.replace(first, sentences=text), summary


def likeness_in(decision: Decision, namespace: str) -> Callable[[Pod], Hashable]:
    """A function that gives equal values for those of the namespace's waiting pods that wait for the same reason."""
    state = decision.nodes.state
    waits: dict[Hashable, list[Wait]] = defaultdict(list)
    for wait in Waits(decision).of_tenant(namespace):
        waits[wait.entry.key].append(wait)

    def likeness(pod: Pod) -> Hashable:
        gang, key = state.gangs.of(pod) if state.gangs.holds(pod) else None, pod_set_key(pod)
        own = waits.get(gang.id if gang else key, [])
        place = state.totals(namespace).pod_sets[key].ahead_of(pod) if own and not gang else 0
        reason = next((each.detail or each.reason for each in own if place in each.span), None)
        return pod.blocked, pod.shape, pod.scheduler, gang and (gang.status.lack, gang.status.kind), reason

    return likeness


def _by_reason(
    waiting: Iterable[Pod], explain: Callable[[Pod], Explanation], likeness: Callable[[Pod], Hashable]
) -> list[tuple[Explanation, int]]:
    """For each reason, the explanation of its first pod, and the number of its pods."""
    alike: dict[Hashable, list[Pod]] = defaultdict(list)
    for pod in waiting:
        alike[likeness(pod)].append(pod)
    found: dict[str, tuple[Explanation, int]] = {}
    for pods in alike.values():
        answer = explain(pods[0])
        first, count = found.get(answer.reason, (answer, 0))
        found[answer.reason] = first, count + len(pods)
    return sorted(found.values(), key=lambda each: each[0].reason in _SAY_LITTLE)
