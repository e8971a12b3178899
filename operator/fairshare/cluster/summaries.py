"""From running totals to a snapshot's entries: what a node offers, and what a namespace wants."""

from fairshare.cluster.merging import MOST_WORKLOADS
from fairshare.cluster.records import Node
from fairshare.cluster.snapshot import Offer, Tenant, Workload
from fairshare.cluster.totals import NamespaceTotals, NodeTotals, add_to


def offer_of(node: Node, totals: NodeTotals | None) -> Offer:
    if not node.alive:
        return Offer(node, {})
    totals = totals or NodeTotals()
    amounts = {}
    for resource, allocatable in node.allocatable.items():
        room = allocatable if node.usable else min(allocatable, totals.used.get(resource, 0))
        if (amount := room - totals.overhead.get(resource, 0)) > 0:
            amounts[resource] = amount
    return Offer(node, amounts)


def tenant_of(name: str, weight: float, totals: NamespaceTotals, quota_mode: bool) -> Tenant:
    workloads = {}
    for shape, tally in totals.tallies.items():
        example = next(iter(tally.waiting.values())).name if tally.waiting else ""
        workloads[shape] = Workload(shape, sum(tally.running.values()), len(tally.waiting), example)
    amounts = dict(totals.waiting)
    for controller in totals.unmade(only_refused=not quota_mode):
        add_to(amounts, controller.shape.request, controller.missing)
        merged = totals.merger.workload_of(controller.shape)
        if merged and (merged in workloads or len(workloads) < MOST_WORKLOADS):
            known = workloads.get(merged) or Workload(merged)
            example = known.example or controller.name
            workloads[merged] = Workload(merged, known.running, known.waiting + controller.missing, example)
    wanted = tuple(workloads[shape] for shape in sorted(workloads) if workloads[shape].wanted)
    understated, per_node = dict(totals.understated), dict(totals.per_node)
    return Tenant(name, weight, wanted, totals.running(), amounts, understated, per_node, totals.unrouted)
