"""From running totals to a snapshot's entries: what a node offers, and what a namespace wants."""

from collections.abc import Iterable

from msgspec.structs import replace

from fairshare.cluster.gangs.index import Gang
from fairshare.cluster.pods.counts import add_count, add_to
from fairshare.cluster.pods.merging import MOST_WORKLOADS
from fairshare.cluster.pods.totals import NamespaceTotals, NodeTotals
from fairshare.cluster.records import GangKind, Node, Shape
from fairshare.cluster.snapshot import HeldGangs, NodeInfo, Tenant, Workload
from fairshare.cluster.teams.membership import TeamMember
from fairshare.cluster.teams.users import UserRule, maximums_of


def node_info_of(node: Node, totals: NodeTotals | None) -> NodeInfo:
    if not node.alive:
        return NodeInfo(node, {})
    totals = totals or NodeTotals()
    amounts = {}
    for resource, allocatable in node.allocatable.items():
        room = allocatable if node.usable else min(allocatable, totals.used.get(resource, 0))
        if (amount := room - totals.overhead.get(resource, 0)) > 0:
            amounts[resource] = amount
    return NodeInfo(node, amounts)


def tenant_of(name: str, weight: float, member: TeamMember, totals: NamespaceTotals, quota_mode: bool) -> Tenant:
    workloads = {}
    for shape, tally in totals.tallies.items():
        example = next(iter(tally.waiting.values())).name if tally.waiting else ""
        workloads[shape] = Workload(shape, sum(tally.running.values()), len(tally.waiting), example)
    amounts = dict(totals.waiting)
    for controller in totals.missing_replicas(only_refused=not quota_mode):
        add_to(amounts, controller.shape.request, controller.missing)
        merged = totals.merger.workload_of(controller.shape)
        if merged and (merged in workloads or len(workloads) < MOST_WORKLOADS):
            known = workloads.get(merged) or Workload(merged)
            example = known.example or controller.name
            workloads[merged] = Workload(merged, known.running, known.waiting + controller.missing, example)
    wanted = tuple(workloads[shape] for shape in sorted(workloads) if workloads[shape].wanted)
    understated, per_node = dict(totals.understated), dict(totals.per_node)
    return Tenant(
        name,
        weight,
        wanted,
        totals.running(),
        amounts,
        understated,
        per_node,
        totals.unrouted,
        team=member.team,
        bounds=member.bounds,
    )


def with_users(namespace: Tenant, totals: NamespaceTotals, rule: UserRule, gangs: Iterable[Gang]) -> Tenant:
    """Adds the namespace's users. A gang belongs to the user of its oldest pod."""
    held: dict[str, list[Gang]] = {}
    for gang in gangs:
        if gang.status.held and (oldest := gang.status.oldest):
            held.setdefault(oldest.user, []).append(gang)
    users = {}
    for name, own in totals.users.items():
        user = tenant_of(name, 1.0, TeamMember(bounds=maximums_of(name, rule)), own, False)
        users[name] = with_gangs(user, own, held[name]) if name in held else user

    # Replicas that a quota has refused are not pods yet, so they count for the user of the pods without the label.
    made = {shape: len(tally.waiting) for shape, tally in totals.tallies.items()}
    if refused := [each for each in namespace.workloads if each.waiting > made.get(each.shape, 0)]:
        name = f"{namespace.name}/"
        user = users.get(name) or Tenant(name, 1.0, bounds=maximums_of(name, rule))
        workloads, waiting = {each.shape: each for each in user.workloads}, dict(user.waiting)
        for each in refused:
            known, more = workloads.get(each.shape) or Workload(each.shape), each.waiting - made.get(each.shape, 0)
            workloads[each.shape] = replace(known, waiting=known.waiting + more)
            add_to(waiting, each.shape.request, more)
        users[name] = replace(user, workloads=tuple(workloads[shape] for shape in sorted(workloads)), waiting=waiting)
    return replace(namespace, users=tuple(users[name] for name in sorted(users)))


def with_gangs(tenant: Tenant, totals: NamespaceTotals, gangs: Iterable[Gang]) -> Tenant:
    alike: dict[tuple[str, GangKind, str], list[Gang]] = {}
    started = 0
    for gang in gangs:
        if (status := gang.status).held:
            alike.setdefault((status.phase, status.kind, status.lack), []).append(gang)
        else:
            started += status.size > 1
    held = []
    for (phase, kind, lack), found in alike.items():
        waiting: dict[Shape, int] = {}
        for shape, pods in (each for gang in found for each in gang.status.waiting_shapes):
            if workload := totals.merger.workload_of(shape):
                add_count(waiting, workload, pods)
        example = oldest.name if (oldest := found[0].status.oldest) else ""
        held.append(HeldGangs(found[0].id[1], example, len(found), phase, kind, lack, tuple(waiting.items())))
    return replace(tenant, gangs=tuple(held), started_gangs=started) if held or started else tenant
