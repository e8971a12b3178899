"""Why a pod waits, in a few sentences."""

from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.objects.blocked import INTER_POD_CAUSES
from fairshare.cluster.objects.quantity import format_rounded
from fairshare.cluster.pods.pod_sets import pod_set_key
from fairshare.cluster.records import Pod
from fairshare.reports.amounts import counted
from fairshare.reports.explaining import sentences
from fairshare.reports.explaining.hints import Hints, OperatorSettings
from fairshare.reports.explaining.node_fit import NodeFit, holders_of
from fairshare.reports.explaining.sentences import BLOCKED_HINT, NO_NODE_HINT, Explanation, Obstacle, QueuePosition
from fairshare.reports.gang_states import why_stuck
from fairshare.reports.waits import UNPLACEABLE, Waits
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.queues.entry import Entry
from fairshare.scheduling.refusal import Reason, conflicts_of
from fairshare.shares.plan import SLACK, Plan

_HOLDS_NOTHING = "Until then it holds no room and claims no share."


def explain(pod: Pod, decision: Decision, settings: OperatorSettings, scheduler_said: str = "") -> Explanation:
    state, plan = decision.nodes.state, decision.nodes.plan
    pod = state.completed(pod)
    if settled := sentences.not_waiting(pod, state.pool_of.get(pod.node or "")):
        return settled
    fit, managed = NodeFit(pod, state), pod.namespace in state.weights and not pod.per_node
    gang = state.gangs.of(pod) if managed and state.gangs.holds(pod) else None
    nodes, resource = fit.usable or fit.taken, None
    place, tree, in_the_way = None, list[str](), list[Obstacle]()
    if pod.blocked:
        reason, cause, hint, nodes = "Blocked", pod.blocked, BLOCKED_HINT, []
        if managed and pod.blocked in INTER_POD_CAUSES:
            in_the_way = sentences.obstacles(conflicts_of(decision.request_of(pod)[0], state))
    elif gang and (stuck := why_stuck(gang.status.phase, gang.status.lack, gang.status.kind, plan)):
        reason, cause, hint = "NoNode", f"its gang {gang.id[1]} {stuck}", f"{NO_NODE_HINT} {_HOLDS_NOTHING}"
        if gang.status.lack:
            reason, hint = "Blocked", "It can start once enough members exist and could start."
            hint += f" {_HOLDS_NOTHING}" * (not gang.status.bound)
    elif not fit.usable and fit.taken:
        reason, cause = "NoNode", "the nodes that suit it are taken by pods that are outside the sharing"
        hint = "It can start when those end, or when a node is added. If their namespaces get weights, they share."
    elif not fit.usable:
        reason, cause, hint = "NoNode", "no node can run it", f"{NO_NODE_HINT} No weight would help."
    elif managed:
        queued = _Queued(pod, decision, settings, fit)
        reason, cause, hint = queued.outcome()
        place, in_the_way = queued.place(), sentences.obstacles(queued.hints.in_the_way)
        tree = list(sentences.on_tree(pod.namespace, queued.resource, plan))
        resource = queued.resource if fit.with_room else None
    else:
        reason, cause = "Unmanaged", "the scheduler has not placed it" if fit.with_room else fit.shortage()
        hint = sentences.outside_sharing(pod)
    pools = fit.pools()
    holders = holders_of(resource or fit.scarcest(nodes), nodes, state, plan) if nodes else []
    text = [sentences.opening(pod, cause), *sentences.on_pools(pools), *sentences.on_holders(holders)]
    text += [*sentences.on_obstacles(in_the_way), *tree, *sentences.on_position(place), hint]
    if scheduler_said and reason in ("Blocked", "Startable", "Held", "Unmanaged"):
        text.append(sentences.quote(scheduler_said))
    return Explanation(pod.namespace, pod.name, reason, text, pools, holders, place, in_the_way)


def _part_of_share(entry: Entry, plan: Plan, whose: str) -> str:
    """Such as "2 of its share of 4 cpu", in the pools that leave the entry least. Those are named if there is more."""
    entitlement, (own, wider) = entry.entitlement, entry.spent
    resource, amount = entitlement.resource, entitlement.amount
    pools, used, share = entitlement.pools, own, entitlement.share
    if wider > own - SLACK:
        pools, used, share = entitlement.wider_pools, wider + entitlement.wider_share - share, entitlement.wider_share
    where = ""
    if (tenant := plan.tenant_index.get(entry.tenant)) is not None:
        by_pool = plan.share[tenant, :, plan.demand.resources.index(resource)] / amount
        there = {pool.name: pods for pool, pods in zip(plan.demand.pools, by_pool, strict=True) if pool.name in pools}
        if entitlement.satisfied:  # it then has an allowance for pods yet to come, which no table shows
            share = sum(there.values())
        if sum(there.values()) < by_pool.sum() - SLACK:
            where = f" in {sentences.pools_named(there)}"
    used_there, share_there = (format_rounded(resource, pods * amount) for pods in (used, share))
    return f"{used_there} of {whose} share of {share_there} {resource}{where}"


class _Queued:
    """Explains a managed pod that some node could run, and that waits in its namespace's queue."""

    def __init__(self, pod: Pod, decision: Decision, settings: OperatorSettings, fit: NodeFit) -> None:
        self._pod, self._decision, self._settings, self._fit = pod, decision, settings, fit
        # Whether fairshare decides when this pod starts. If not, reservations and the order do not affect it.
        self._enforced = settings.enforcement == "full" and pod.scheduler == decision.nodes.state.scheduler
        self._waits = Waits(decision)
        self._wait = wait = self._waits.of_pod(pod)
        competing = (each for each in self._waits.of_all() if each.entry.pools @ wait.entry.pools and not each.is_stuck)
        ahead = (each for each in competing if each.order < wait.order) if wait.refusal else ()
        self._ahead = sorted(ahead, key=lambda each: each.order)
        self.hints = Hints(pod, wait, self._ahead, decision, settings)
        self.resource = wait.entry.entitlement.resource

    def outcome(self) -> tuple[str, str, str]:
        """A reason, the cause as a clause, and what would let the pod start."""
        wait, gang = self._wait, self._wait.entry.gang
        subject = f"its gang {wait.entry.name}" if gang else "it"
        reason = wait.detail if wait.detail and (self._enforced or wait.detail != "Held") else wait.reason
        if wait.reason == "NoNode":
            return reason, f"{subject} {wait.cause}", NO_NODE_HINT
        if wait.reason == "Blocked":
            hint = "that maximum is raised, or it asks for less" if wait.detail else "the pods in its way end"
            return reason, f"{subject} {wait.cause}", f"It can start when {hint}."
        goes_around = self._fit.with_room and not (self._enforced or gang)
        if wait.refusal is None or goes_around:
            nodes = counted(len(self._fit.with_room), "node")
            room = f"all {wait.pods} members of {subject}" if gang else f"it on {nodes}"
            hint = f"There is room for {room}, and fairshare does not keep it off. If it stays pending, "
            hint += f"check that the scheduler {self._pod.scheduler} runs, and read the pod's events."
            return "Startable", "the scheduler has not placed it yet", hint

        if gang and (bound := wait.refusal.bound) and not wait.refusal.holder:
            cause = f"{subject} needs more than is left of {bound.owner}'s {bound}"
        elif wait.refusal.reason is not Reason.NO_ROOM and (self._enforced or wait.refusal.bound):
            cause = str(wait.refusal)
        elif gang:
            cause = f"{subject} needs room for {wait.pods} members at once"
            cause += f" in one {gang.topology}" * bool(gang.topology)
            for reservation in wait.reservations if self._enforced else ():
                cause += f", and {self._waits.members_with_room(reservation)} have it"
        else:
            cause = str(wait.refusal) if self._fit.with_room else self._fit.shortage()
        running = f"{gang.bound} of its {gang.size} members run already. " if gang and gang.bound else ""
        use = "" if wait.refusal.bound else f"{self._use()}, so {self._against_share()}. {self._of_user()}"
        return reason, cause, running + use + (self.hints.text() if self._enforced else self._not_enforced())

    def place(self) -> QueuePosition | None:
        if not self._enforced or self._wait.reason in UNPLACEABLE:
            return None
        pod, wait, nodes = self._pod, self._wait, self._decision.nodes
        before = 0 if wait.entry.gang else nodes.state.totals(pod.namespace).pod_sets[pod_set_key(pod)].ahead_of(pod)
        ahead = dict.fromkeys(each.entry.tenant for each in self._ahead if each.entry.tenant != pod.namespace)
        reserved = (node for each in wait.reservations for node in each.on_nodes()) if wait.refusal else ()
        return QueuePosition(
            before + 1, wait.entry.count, pod.gated, list(ahead), [nodes.names[n] for n in sorted({*reserved})]
        )

    def _use(self) -> str:
        entry, resource = self._wait.entry, self.resource
        needs = format_rounded(resource, entry.size * entry.entitlement.amount)
        who = f"The gang needs {needs} {resource}. " * bool(entry.gang) + f"Namespace {self._pod.namespace}"
        if entry.entitlement.satisfied and self._wait.due == len(self._wait.span) and self._wait.left >= 1 - SLACK:
            used = format_rounded(resource, entry.spent[0] * entry.entitlement.amount)
            return f"{who} uses {used} {resource}, and its share covers all that it asks for"
        return f"{who} uses {_part_of_share(entry, self._decision.nodes.plan, 'its')}"

    def _of_user(self) -> str:
        if (entry := self._wait.entry.of_user) is None:
            return ""
        use = _part_of_share(entry, self._decision.nodes.plan.leaves, "a")
        return f"Within the namespace, {Owner('User', entry.tenant)} uses {use}. "

    def _against_share(self) -> str:
        wait, this = self._wait, "the gang" if self._wait.entry.gang else "this pod"
        if wait.due and wait.left < 1 - SLACK:
            return f"only a minimum covers {this}"
        if wait.due == len(wait.span):
            return f"{this} is within it"
        if wait.due:
            verb = "is" if wait.due == 1 else "are"
            return f"{wait.due} of its {wait.pods} waiting pods like this one {verb} within it"
        if self._decision.queued.of(wait.entry).yields:
            return f"{this} leaves that share to an older gang of the namespace"
        if wait.entry.left > 1 - SLACK:
            return f"with the room that is reserved for its other pods, {this} is beyond it"
        return f"only part of {this} is within it" if wait.left > SLACK else f"{this} is beyond it"

    def _not_enforced(self) -> str:
        enforcement = self._settings.enforcement
        why = {None: "no operator was found", "full": f"its scheduler is {self._pod.scheduler}"}.get(
            enforcement, f"the mode is {enforcement}"
        )
        return f"But fairshare does not place it ({why}), so it starts whenever the scheduler finds room."
