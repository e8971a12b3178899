"""Why a pod waits, for a user who may read only the pod's namespace."""

from collections.abc import Collection, Sequence
from typing import TypeVar

from fairshare.cluster.objects.blocked import SHORT_OF_DEVICES
from fairshare.cluster.parsing.gang_declarations import workload_of
from fairshare.cluster.pods.pod_sets import age, pod_set_key
from fairshare.cluster.records import Pod
from fairshare.cluster.teams.users import short_name
from fairshare.reports.amounts import as_quantities, shown_of
from fairshare.reports.explaining import sentences
from fairshare.reports.explaining.sentences import BLOCKED_HINT, NO_NODE_HINT, Explanation, QueuePosition
from fairshare.reports.namespace_report import NamespaceReport
from fairshare.reports.queues import Queue
from fairshare.reports.start_times.start import MOST_PUBLISHED, Outlook, PublishedStart
from fairshare.reports.user_report import UserReport
from fairshare.reports.waits import UNPLACEABLE

_QUEUED = ("WithinShare", "BeyondShare", "AtMaximum")
_NONE_PUBLISHED = (
    "the operator has published none for its namespace; that takes full mode, up to two minutes, and running pods "
    "that have a run-time limit or are like ones that have finished"
)
_NOT_PUBLISHED = f"it is new, or not among the {MOST_PUBLISHED} of its namespace whose starts the operator publishes"

_Naming = TypeVar("_Naming", Queue, PublishedStart)


def explain_to_tenant(
    pod: Pod, report: NamespaceReport | None, scheduler_said: str, own: Collection[Pod] = ()
) -> Explanation:
    """Explains the pod using only its namespace's FairShare and the namespace's `own` pods."""
    if settled := sentences.not_waiting(pod, None):
        return settled
    reason, cause, hint = as_tenant_sees_it(pod, report)
    text = [sentences.opening(pod, cause)]
    in_the_way = sentences.obstacles(_own_in_the_way(pod, reason, report, own) if report else ())
    if report:
        resource = _resource_of(pod, report)
        running, share = as_quantities(resource, report.running, report.share)
        pools = [part.pool for part in report.pools if part.share.get(resource)]
        where = f", which lies in {sentences.pools_named(pools)}" if pools else ""
        text.append(f"Namespace {pod.namespace} runs {running} {resource}, and has a share of {share}{where}.")
        if user := _user_of(pod, report):
            running, share = as_quantities(resource, user.running, user.share)
            text.append(f"Within that, user {user.title} runs {running}, and has a share of {share}.")
        text += [f"It belongs to team {report.team}."] * bool(report.team)
        text += sentences.on_limits(report.limits)
    place = _place(pod, own) if reason in _QUEUED else None
    text += sentences.on_obstacles(in_the_way, "Its namespace's own pods in its way")
    text += [*sentences.on_position(place), hint]
    if scheduler_said:
        text.append(sentences.quote(scheduler_said))
    return Explanation(pod.namespace, pod.name, reason, text, place=place, in_the_way=in_the_way)


def _resource_of(pod: Pod, report: NamespaceReport) -> str:
    """A tenant cannot tell what a pod's claims count as, so those get the namespace's main resource."""
    return report.resource if pod.claims else shown_of(dict(pod.shape.request), report.resource)


def _user_of(pod: Pod, report: NamespaceReport) -> UserReport | None:
    return next((each for each in report.users if pod.user and each.name == short_name(pod.user)), None)


def _own_in_the_way(pod: Pod, reason: str, report: NamespaceReport, own: Collection[Pod]) -> list[Pod]:
    """The running pods that use up the share or the maximum that the pod waits under."""
    if reason not in ("BeyondShare", "AtMaximum") or _queues_of(pod, report)[0].reason == "Blocked":
        return []
    asked, spent = dict(pod.shape.request).keys(), {_resource_of(pod, report)}
    running = [each for each in own if each.node and not each.per_node]
    # The user's own pods count towards every maximum that the pod is under, and other users' pods may not.
    if reason == "AtMaximum" and (user := _user_of(pod, report)) and asked & user.maximum:
        spent, running = set(user.maximum), [each for each in running if each.user == pod.user]
    return [each for each in running if spent & asked & dict(each.shape.request).keys()]


def _place(pod: Pod, own: Collection[Pod]) -> QueuePosition | None:
    """Its position among the namespace's like pods. A gang's members start together, so they have none."""
    key = pod_set_key(pod)
    alike = [each for each in own if not (each.node or each.terminating) and pod_set_key(each) == key]
    if not alike or (pod.gang and not pod.gang.implied):
        return None
    return QueuePosition(sum(age(each) < age(pod) for each in alike) + 1, len(alike), pod.gated, [], [])


def start_for_tenant(pod: Pod, starts: Sequence[PublishedStart], own: Collection[Pod], now: float) -> Outlook:
    """The start that the namespace's FairShare has for the pod, or for its gang."""
    if pod.blocked and pod.blocked != SHORT_OF_DEVICES:
        return Outlook(why_unknown="free room would not start it")
    # A pod or a Job may have been deleted and made again under the same name.
    uids = {pod.uid, *(each.uid for each in own)}
    named = _queues_that_name(pod, [each for each in starts if each.uid in uids])
    if len(found := [each for each in named if each.uid == pod.uid] or named) == 1:
        return found[0].as_of(now)
    return Outlook(why_unknown=_NOT_PUBLISHED if starts else _NONE_PUBLISHED)


def _queues_that_name(pod: Pod, queues: list[_Naming]) -> list[_Naming]:
    """The queues that name the pod as their example, or name a gang that it may be in."""
    declared = pod.gang
    found = [queue for queue in queues if queue.example == pod.name or (declared and queue.gang == declared.name)]
    if found or (declared and declared.size is not None and not declared.implied):
        return found
    # An owner may put its pods in a gang. That does not show on the pod, but the gang is named after the owner.
    owners = {workload_of(pod.owner_kind or "", pod.owner_name, pod.labels)}
    if pod.owner_role:
        owners.add(f"{pod.owner_role.owner}/{pod.owner_role.role}")
    found = [queue for queue in queues if queue.gang in owners]
    if found or not pod.owner_role:
        return found
    # Each stage of a JobSet is a gang: JobSet/NAME for the first, and JobSet/NAME/JOB for a later one that begins with
    # that replicated Job. The pods of its other Jobs do not show their stage, so they may be in any of these.
    return [queue for queue in queues if f"{queue.gang}/".startswith(f"{pod.owner_role.owner}/")]


def _queues_of(pod: Pod, report: NamespaceReport) -> list[Queue]:
    """The queues that the pod may be in. Being blocked shows on a pod, but being larger than a maximum does not."""
    return _queues_that_name(pod, report.queues) or [
        queue
        for queue in report.queues
        if queue.reason != "Blocked" or (queue.detail and not queue.gang and queue.pods > 1)
    ]


def as_tenant_sees_it(pod: Pod, report: NamespaceReport | None) -> tuple[str, str, str]:
    """A reason, the cause as a clause, and what would let the pod start."""
    if pod.blocked and pod.blocked != SHORT_OF_DEVICES:  # a shortage of devices is an ordinary lack of room
        return "Blocked", pod.blocked, BLOCKED_HINT
    if pod.per_node:
        return "Unmanaged", "the scheduler has not placed it", sentences.outside_sharing(pod)
    if report is None:
        hint = f"Namespace {pod.namespace} has no FairShare object, so fairshare does not seem to manage it."
        return "Unmanaged", "the scheduler has not placed it", hint
    # The FairShare names one example pod per queue. Any other pod can be judged only if the FairShare lists all the
    # queues, and they have the same reason.
    named, queues = _queues_that_name(pod, report.queues), _queues_of(pod, report)
    counted = queues if pod.gang else report.queues  # a gang that is not named may be among the blocked
    lists_all = sum(queue.pods for queue in counted) >= report.waiting.get("pods", 0)
    reasons = {(queue.reason, queue.detail) for queue in queues if named or lists_all}
    if len(reasons) == 1:
        queue = queues[0]
        cause, one_cause = f"{'its' if queue.gang else 'it'} {queue.message}", len({q.message for q in queues}) == 1
        if queue.detail == "AtMaximum":
            cause = cause if queue.gang or queue.reason == "Blocked" else f"a maximum is reached ({queue.message})"
            if not one_cause:  # the first queue's maximum may be another user's
                cause = "a maximum holds it back"
            ending = "pods under that maximum end, or when " * (queue.reason != "Blocked")
            return "AtMaximum", cause, f"It can start when {ending}the maximum is raised."
        if queue.reason in UNPLACEABLE and one_cause:
            return queue.reason, cause, NO_NODE_HINT if queue.reason == "NoNode" else "Free room would not start it."
        if queue.reason == "WithinShare":
            hint = "In full mode, room that comes free goes to this namespace before those at or above their share."
            return "WithinShare", "its namespace is below its share, but there is no room yet", hint
        if queue.reason == "BeyondShare":
            own = "pods of its own namespace end, or when " * bool(report.running)
            return "BeyondShare", "its namespace's share does not cover it", f"It can start when {own}that share grows."
    waiting = "; ".join(f"{queue.pods} like {queue.example} ({queue.message})" for queue in queues)
    hint = f"The namespace's waiting pods include: {waiting}." if queues else "Its FairShare does not count it yet."
    return "Unknown", "the scheduler has not placed it", hint
