"""Why a pod waits, as far as someone can tell who may read only its namespace."""

from fairshare.cluster.blocked import SHORT_OF_DEVICES
from fairshare.cluster.records import Pod
from fairshare.reports.figures import as_quantity
from fairshare.reports.sentences import (
    BLOCKED_MEND,
    NO_NODE_MEND,
    Explanation,
    not_waiting,
    opening,
    outside_sharing,
    pools_named,
    quote,
)
from fairshare.reports.standing import Standing
from fairshare.reports.tree_sentences import on_limits


def explain_to_tenant(pod: Pod, standing: Standing | None, scheduler_said: str) -> Explanation:
    """From the pod and its namespace's FairShare alone."""
    if settled := not_waiting(pod, None):
        return settled
    reason, cause, mend = _as_tenant_sees_it(pod, standing)
    sentences = [opening(pod, cause)]
    if standing:
        resource = standing.resource
        running, share = (as_quantity(resource, each.get(resource, 0)) for each in (standing.running, standing.share))
        pools = [part.pool for part in standing.pools if part.share]
        where = f", which lies in {pools_named(pools)}" if pools else ""
        sentences.append(f"Namespace {pod.namespace} runs {running} {resource}, and has a share of {share}{where}.")
        sentences += [f"It belongs to team {standing.team}."] * bool(standing.team) + list(on_limits(standing.limits))
    sentences.append(mend)
    if scheduler_said:
        sentences.append(quote(scheduler_said))
    return Explanation(pod.namespace, pod.name, reason, sentences)


def _as_tenant_sees_it(pod: Pod, standing: Standing | None) -> tuple[str, str, str]:
    if pod.blocked and pod.blocked != SHORT_OF_DEVICES:  # that is a lack of room
        return "Blocked", pod.blocked, BLOCKED_MEND
    if pod.per_node:
        return "Unmanaged", "the scheduler has not placed it", outside_sharing(pod)
    if standing is None:
        mend = f"Namespace {pod.namespace} has no FairShare object, so fairshare does not seem to manage it."
        return "Unmanaged", "the scheduler has not placed it", mend
    # The object names one pod of each queue. Any other is judged only if it lists all queues, and they agree.
    named = [queue for queue in standing.queues if queue.example == pod.name]
    queues = named or [queue for queue in standing.queues if queue.reason != "Blocked"]
    lists_all = sum(queue.pods for queue in standing.queues) >= standing.waiting.get("pods", 0)
    reasons = {queue.reason for queue in queues if named or lists_all}
    if reasons == {"NoNode"} and len({queue.message for queue in queues}) == 1:
        message = queues[0].message
        return "NoNode", f"{'its' if message.startswith('gang ') else 'it'} {message}", NO_NODE_MEND
    if reasons == {"WithinShare"}:
        mend = "In full mode, room that comes free goes to this namespace before those at or above their share."
        return "WithinShare", "its namespace is below its share, but there is no room yet", mend
    if reasons == {"BeyondShare"}:
        mend = "It can start when pods of its own namespace end, when others want less, or with a larger weight."
        return "BeyondShare", "it is beyond its namespace's share", mend
    waiting = "; ".join(f"{queue.pods} like {queue.example} ({queue.message})" for queue in queues)
    mend = f"The namespace's waiting pods include: {waiting}." if queues else "Its FairShare does not count it yet."
    return "Unknown", "the scheduler has not placed it", mend
