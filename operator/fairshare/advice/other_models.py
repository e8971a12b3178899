"""How much more a namespace would get if its pods accepted another model of device."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from fairshare.advice.what_if import Gain, WhatIf
from fairshare.cluster.dra.inventory.node_devices import MODEL_LABEL
from fairshare.cluster.matching.device_requests import fitting
from fairshare.cluster.matching.node_filters import allows
from fairshare.cluster.pods.counts import add_count
from fairshare.cluster.pools.grouping import Pool, model_label, names_hardware
from fairshare.cluster.records import Members, Placement, Requirement, Shape
from fairshare.cluster.snapshot import Snapshot, Tenant, Workload

Model = tuple[str, str]  # a node label and its value


@dataclass(frozen=True)
class OtherModel:
    namespace: str
    label: str
    model: str
    gain: Gain
    from_others: dict[str, float]  # the part of the gain that other namespaces lose


@dataclass
class _Candidate:
    namespace: str
    model: Model
    wider: dict[Shape, Shape]  # each of its shapes, and the same shape if it accepted the model
    estimate: float  # of the work gained, for ranking


def other_models(what_if: WhatIf, namespace: str | None = None) -> list[OtherModel]:
    candidates = sorted(_candidates(what_if, namespace), key=lambda candidate: -candidate.estimate)
    hint = "the rest have fewer devices to spare" if namespace else "-n NAMESPACE tries more for one"
    found = []
    for candidate in what_if.shortlist(candidates, "pairs of a namespace and another model", hint):
        change = f"{candidate.namespace} accepting {candidate.model[1]}"
        after = what_if.solve(_accepting(what_if.snapshot, candidate), change)
        if after and (gain := what_if.gain(after, candidate.namespace)).work > 0:
            net = what_if.gain(after).amounts
            lost = {r: min(max(more - net.get(r, 0), 0), more) for r, more in gain.amounts.items() if more > 0}
            lost = {r: amount for r, amount in lost.items() if amount > 1e-3 * gain.amounts[r]}
            found.append(OtherModel(candidate.namespace, *candidate.model, gain, lost))
    return sorted(found, key=lambda each: (-float(f"{each.gain.work:.4g}"), each.namespace, each.model))


def _candidates(what_if: WhatIf, namespace: str | None) -> list[_Candidate]:
    plan, demand = what_if.plan, what_if.plan.demand
    devices, largest = what_if.devices, what_if.largest_offer
    models: dict[Model, list[int]] = {}
    for index, pool in enumerate(demand.pools):
        if demand.capacity[index, devices].any() and (model := model_label(pool.sample)):
            models.setdefault(model, []).append(index)
    unshared = demand.capacity - plan.share.sum(axis=0)

    candidates: dict[tuple[str, Model], _Candidate] = {}
    asks = demand.request[:, devices].any(axis=1)
    # Include the namespace's pods that already have a share: by moving, they can make room for the rest.
    for row in np.flatnonzero(asks & np.isin(demand.owner, demand.owner[asks & (what_if.unmet > 0)])).tolist():
        tenant, shape, request = demand.tenants[demand.owner[row]], demand.workloads[row].shape, demand.request[row]
        if namespace not in (None, tenant.name):
            continue
        closed = ~demand.eligible[row] & (request <= largest).all(axis=1)
        by_labels = _by_labels(shape.placement, demand.pools)
        for model, pools in models.items():
            if not closed[pools].any():
                continue
            placement = _also_on(by_labels, model)
            if opened := [index for index in pools if closed[index] and allows(placement, demand.pools[index].sample)]:
                # Estimate its room as what is idle there, plus its even split of those pools.
                room = unshared[opened] + demand.capacity[opened] * plan.even_split(tenant.name, tenant.weight)
                pods = min(what_if.unmet[row], (room[:, request > 0] / request[request > 0]).min(axis=1).sum())
                candidate = candidates.setdefault((tenant.name, model), _Candidate(tenant.name, model, {}, 0.0))
                candidate.wider[shape] = replace(shape, placement=placement)
                candidate.estimate += pods * what_if.work_per_pod[row]
    return list(candidates.values())


def _by_labels(placement: Placement, pools: list[Pool]) -> Placement:
    """The placement with its claims' selectors replaced by a list of the models they match, so one can be added."""
    if not any(option.selectors for options in placement.devices for option in options):
        return placement
    models = {
        pool.sample.labels.get(MODEL_LABEL, "") for pool in pools if fitting(placement.devices, pool.sample.devices)
    }
    if "" in models:
        return placement
    selected = Requirement(MODEL_LABEL, "In", tuple(sorted(models)))
    return replace(
        placement,
        terms=tuple(term and (*term, selected) for term in placement.terms) or ((selected,),),
        devices=tuple(tuple(replace(option, selectors=()) for option in options) for options in placement.devices),
    )


def _also_on(placement: Placement, model: Model) -> Placement:
    """The placement, widened to accept the model. Taints, and constraints such as a zone, still apply."""
    chosen = tuple(Requirement(key, "In", (value,)) for key, value in placement.selector if names_hardware(key))
    terms = [chosen + term for term in placement.terms if term] if placement.terms else [chosen]
    wanted = Requirement(model[0], "In", (model[1],))
    terms += [(wanted, *(each for each in term if not names_hardware(each.key))) for term in terms]
    if not all(terms):  # the pod selects no hardware, so something else keeps it off that model
        return placement
    return replace(
        placement,
        selector=tuple(label for label in placement.selector if not names_hardware(label[0])),
        terms=tuple(sorted({tuple(sorted(term)) for term in terms})) or placement.terms,
    )


def _accepting(snapshot: Snapshot, candidate: _Candidate) -> Snapshot:
    changed = _widened(snapshot.tenants[candidate.namespace], candidate)
    return replace(snapshot, tenants=snapshot.tenants | {changed.name: changed})


def _widened(tenant: Tenant, candidate: _Candidate) -> Tenant:
    workloads: dict[Shape, Workload] = {}
    for workload in tenant.workloads:
        shape = candidate.wider.get(workload.shape, workload.shape)
        alike = workloads.get(shape) or Workload(shape)
        running, waiting = alike.running + workload.running, alike.waiting + workload.waiting
        workloads[shape] = replace(workload, shape=shape, running=running, waiting=waiting)

    def wider(members: Members) -> Members:
        pods: dict[Shape, int] = {}
        for shape, count in members:
            add_count(pods, candidate.wider.get(shape, shape), count)
        return tuple(sorted(pods.items()))

    gangs = tuple(replace(g, kind=(wider(g.kind[0]), g.kind[1]), waiting=wider(g.waiting)) for g in tenant.gangs)
    users = tuple(_widened(user, candidate) for user in tenant.users)
    return replace(tenant, workloads=tuple(workloads[shape] for shape in sorted(workloads)), gangs=gangs, users=users)
