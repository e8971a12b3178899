"""Takes the first suggestion of `fairshare advise` in the simulator, on Alibaba's trace.

Halfway through an hour, advice is asked for and one node joins: the one advised, or one of the commonest pool. A gain
is the mean over the second half, less that of the same run with no new node.
"""

from collections import Counter
from dataclasses import replace
from statistics import mean
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from benchmarks import simulated
from benchmarks.figures import Figure
from benchmarks.flags import positive
from benchmarks.simulated import NODES, SECONDS, STEP_SECONDS
from fairshare.advice.next_node import next_nodes
from fairshare.advice.resizing import new_node_infos
from fairshare.advice.what_if import WhatIf
from fairshare.shares.plan import make_plan
from fairshare.simulation import workloads
from fairshare.simulation.mechanisms import Fairshare
from fairshare.simulation.replay import Replay
from fairshare.simulation.scenario import under_load
from fairshare.simulation.simulated_nodes import SimulatedNodes
from fairshare.simulation.traces.alibaba_trace import GPU


class Choice(NamedTuple):
    pool: str
    predicted: float  # GPUs
    measured: float


def gpus_in_use(scenario, seed, joining=None, at_halfway=lambda state: None):
    """The mean over the second half."""
    cluster = replace(scenario.cluster, nodes=[*scenario.cluster.nodes, *filter(None, [joining])])
    nodes = SimulatedNodes(cluster, cluster.demand(scenario.jobs).resources, seed)
    if joining:
        nodes.set_free(-1, 0)
    mechanism = Fairshare(scenario.cluster, nodes, alpha=1.0)
    replay, used = Replay(scenario, nodes, mechanism), None
    for now in replay.steps(STEP_SECONDS):
        if used is not None:
            used.append(sum(dict(shape.request).get(GPU, 0) * pods for (_, shape), pods in replay.running.items()))
        elif now >= scenario.seconds / 2:
            used = []
            at_halfway(mechanism.state)
            if joining:
                nodes.set_free(-1, nodes.offered[-1])
                mechanism.state.put(joining)
    return mean(used)


def compare(scenario, seed):
    """The advised choice, which is None if no node would help, and the commonest."""
    ranked, twins, sizes = [], {}, Counter()

    def ask(state):
        plan = make_plan(state.snapshot())
        ranked.extend(next_nodes(WhatIf(state, state.snapshot(), plan, 1.0), {}))
        for pool in plan.demand.pools:
            twins[pool.name], sizes[pool.name] = new_node_infos(state, pool, 1)[0].node, len(pool.node_infos)

    without = gpus_in_use(scenario, seed, at_halfway=ask)
    advised, commonest = ranked[0].pool if ranked else None, sizes.most_common(1)[0][0]
    predicted = {each.pool: each.serves.amounts.get(GPU, 0) for each in ranked}
    choices = {
        pool: Choice(pool, predicted.get(pool, 0), gpus_in_use(scenario, seed, twins[pool]) - without)
        for pool in {advised, commonest} - {None}
    }
    return choices.get(advised), choices[commonest]


def main():
    parser = simulated.parser_with_seeds("alibaba_advice", __doc__, first=200)
    parser.add_argument("--load", type=positive(float), default=1.2, help="default 1.2")
    options = parser.parse_args()
    trace, numbers = simulated.trace_and_seeds(parser, options)
    pairs = []
    for seed in numbers:
        cluster, kinds = workloads.from_alibaba(*trace, nodes=NODES, by_shape=True, seed=seed)
        with threadpool_limits(1):
            advised, commonest = compare(
                under_load(cluster, kinds, load=options.load, seconds=SECONDS, seed=seed), seed
            )
        pairs.append((advised or Choice("nothing", 0, 0), commonest))
        for role, each in zip(("advised", "commonest"), pairs[-1], strict=True):
            print(f"{seed:4} {role:10} {each.pool:28} predicted {each.predicted:5.1f}  measured {each.measured:5.1f}")
    measured = mean(advised.measured for advised, _ in pairs)
    for name, baseline in (
        ("predicted", mean(advised.predicted for advised, _ in pairs)),
        ("commonest node", mean(commonest.measured for _, commonest in pairs)),
    ):
        print(Figure("more GPUs in use with the advised node, mean", measured, "GPUs", baseline, name))


if __name__ == "__main__":
    main()
