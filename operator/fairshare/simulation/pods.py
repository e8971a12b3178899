"""Replays a scenario of whole pods on real nodes, under the usual ways of sharing a cluster and under fairshare."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fairshare.cluster.objects.accelerators import is_device
from fairshare.cluster.pools.demand import Demand, Floats
from fairshare.simulation import gangs
from fairshare.simulation.floor_ratios import FloorRatios
from fairshare.simulation.mechanisms import ClusterDrf, Fairshare, FirstCome, PackingDrf, PodByPod, StaticQuotas
from fairshare.simulation.replay import Replay
from fairshare.simulation.results import Curves, Measurements, Progress, Section, SeedRun, alpha_name, part_of
from fairshare.simulation.scenario import Cluster, Scenario
from fairshare.simulation.simulated_nodes import SimulatedNodes

UTILIZATION = Section("utilization", "Utilization, less the work that evictions threw away", "fraction")
WAIT = Section("waitSeconds", "Time in the queue, up to the end of the run", "seconds", "{}_wait")
PODS = Section("pods", "Pods still waiting at the end, and pods evicted", "count")
FLOOR = Section("floor", "What a namespace ran, over its sharing-incentive floor", "fraction", "{}_floor")
BY_NAMESPACE = Section("floorByNamespace", "Each namespace against its floor", "fraction", column=None)
_FLOOR_SAMPLES = 120
_MOST_POINTS = 360

MechanismFactory = Callable[[Cluster, SimulatedNodes], FirstCome]


def mechanisms(alphas: Sequence[float], *, with_gangs: bool = False) -> dict[str, MechanismFactory]:
    """The mechanisms to compare, by name. fairshare runs at each alpha, and with reclaim at the first alpha only."""
    return {
        **({"pod-by-pod": PodByPod} if with_gangs else {}),
        "first-come": FirstCome,
        "static-quotas": StaticQuotas,
        "DRF": ClusterDrf,
        "DRF+packing": PackingDrf,
        **{alpha_name(alpha): partial(Fairshare, alpha=alpha) for alpha in alphas},
        f"{alpha_name(alphas[0])}+reclaim": partial(Fairshare, alpha=alphas[0], reclaim=True),
    }


def simulate(
    scenario: Scenario, compared: dict[str, MechanismFactory], *, step: float, seed: int, progress: Progress
) -> SeedRun:
    demand = scenario.cluster.demand(scenario.jobs)
    shown = _shown_resources(demand)
    figures, used, warnings = {}, {}, list(scenario.warnings)
    for index, (name, make) in enumerate(compared.items()):
        nodes = SimulatedNodes(scenario.cluster, demand.resources, seed)
        mechanism = make(scenario.cluster, nodes)
        replay = Replay(scenario, nodes, mechanism)
        figures[name], used[name] = _measure(
            scenario, demand, nodes, replay, step, part_of(progress, index, len(compared))
        )
        warnings += mechanism.warnings
    declarations = [job.pod.gang for job in scenario.jobs if job.pod.gang]
    return SeedRun(
        seed=seed,
        workload={
            "nodes": len(scenario.cluster.nodes),
            "pools": len(demand.pools),
            "namespaces": len(demand.tenants),
            "pods": len(scenario.jobs),
            **({"gangs": len(set(declarations)), "podsInGangs": len(declarations)} if declarations else {}),
        },
        sections=(UTILIZATION, WAIT, PODS, FLOOR, BY_NAMESPACE, *(gangs.SECTIONS if declarations else ())),
        mechanisms=figures,
        curves=[_over_time(label, {name: u[:, column] for name, u in used.items()}, step) for label, column in shown],
        warnings=warnings,
    )


def _measure(
    scenario: Scenario, demand: Demand, nodes: SimulatedNodes, replay: Replay, step: float, progress: Progress
) -> tuple[Measurements, Floats]:
    """The figures, and the utilization [steps, resources]."""
    floors = FloorRatios(demand)
    capacity = np.maximum(nodes.capacity, 1)
    between_samples = math.ceil(scenario.seconds / step / _FLOOR_SAMPLES)
    used, idle, spans = [], [], []
    for index, now in enumerate(replay.steps(step)):
        used.append((nodes.capacity - nodes.free.sum(axis=0) - replay.idle) / capacity)
        idle.append(replay.idle / capacity)
        spans.append(min(step, scenario.seconds - now))
        if index % between_samples == 0:
            floors.sample(replay.running, replay.wanted)
        progress(now / scenario.seconds)
    useful = np.average(used, axis=0, weights=spans) - replay.lost / capacity / scenario.seconds
    waits, ratios = replay.waits(), floors.ratios()
    figures: Measurements = {
        UTILIZATION.key: {label: float(useful[column]) for label, column in _shown_resources(demand)},
        WAIT.key: {
            "median": float(np.median(waits)) if waits else None,
            "mean": float(np.mean(waits)) if waits else None,
            "p95": float(np.percentile(waits, 95)) if waits else None,
        },
        PODS.key: {"waiting": replay.wanted.total() - replay.running.total(), "evicted": replay.evictions},
        FLOOR.key: {"worst": min(ratios.values(), default=None)},
        BY_NAMESPACE.key: dict(ratios),
    }
    if any(job.pod.gang for job in scenario.jobs):
        wasted, (label, column) = np.average(idle, axis=0, weights=spans), _shown_resources(demand)[0]
        figures[gangs.WASTED.key] = {label: float(wasted[column])}
        figures |= gangs.by_size(replay.job_states, waits)
    return figures, np.array(used)


def _shown_resources(demand: Demand) -> list[tuple[str, int]]:
    """The names and columns of the resources to report: requested devices, CPU, memory, and the most demanded one."""
    pressure = (demand.request / np.maximum(demand.capacity.sum(axis=0), 1)).sum(axis=0)
    asked = [(resource, column) for column, resource in enumerate(demand.resources) if pressure[column]]
    devices = [(resource, column) for resource, column in asked if is_device(resource)]
    usual = ("cpu", "memory", demand.resources[int(pressure.argmax())])
    return devices + [(resource, column) for resource, column in asked if resource in usual and not is_device(resource)]


def _over_time(resource: str, used: dict[str, Floats], step: float) -> Curves:
    lines = {}
    for name, values in used.items():
        parts = np.array_split(np.arange(len(values)), min(len(values), _MOST_POINTS))
        lines[name] = [float(part[0] * step / 60) for part in parts], [float(values[part].mean()) for part in parts]
    return Curves(resource, f"Utilization of {resource} over time", "minutes", "fraction in use", lines)
