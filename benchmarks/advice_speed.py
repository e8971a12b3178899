"""The CPU time of advice on a generated cluster, beside that of reading its objects and making one plan."""

import argparse
import time

import msgspec

from benchmarks.figures import Figure, report
from benchmarks.flags import positive
from benchmarks.scale.population import Population
from fairshare.advice.next_node import next_nodes
from fairshare.advice.other_models import other_models
from fairshare.advice.spare_nodes import spare_nodes
from fairshare.advice.stranded import stranded_devices
from fairshare.advice.what_if import WhatIf
from fairshare.cluster.state import ClusterState
from fairshare.kube.sources import NODES, PODS
from fairshare.shares.plan import make_plan


def measure(name, population, pods):
    began = time.process_time()
    state = ClusterState(weights=population.weights)
    for source, bodies in ((NODES, population.nodes.values()), (PODS, (pod.render() for pod in pods))):
        for body in bodies:
            state.put(source.read(msgspec.json.decode(body, type=source.object_type)))
    what_if = WhatIf(state, state.snapshot(), make_plan(state.snapshot()), 1.0)
    planned = time.process_time()
    found = {
        "pools to add to": len(next_nodes(what_if, {})),
        "with stranded devices": len(stranded_devices(what_if)),
        "spare nodes": sum(len(each.nodes) for each in spare_nodes(what_if, {})),
        "other models": len(other_models(what_if)),
    }
    note = "; ".join([", ".join(f"{count} {what}" for what, count in found.items()), *what_if.warnings])
    return Figure(f"advice, {name}", time.process_time() - planned, "s", planned - began, "read and plan", note=note)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.advice_speed", description=__doc__)
    parser.add_argument("--size", type=positive(float), default=1.0, help="1 is 5,000 nodes and 150,000 pods (default)")
    population = Population(parser.parse_args().size)
    loads = {"contested": population.pods, "half empty": population.pods[::2]}
    report(measure(name, population, pods) for name, pods in loads.items())


if __name__ == "__main__":
    main()
