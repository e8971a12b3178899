import numpy as np
import pytest

from fairshare.cluster.pools.demand import as_rows, demand_of
from fairshare.cluster.pools.gang_fit import GangFit
from fairshare.cluster.pools.grouping import group_pools
from fairshare.cluster.records import GangDeclaration, Namespace
from fairshare.cluster.state import ClusterState
from tests.records import GPU, node, pod, shape

WHOLE_NODE = shape(gpu=4, select={"kind": "gpu"})
TWO_NODES = ((WHOLE_NODE, 2),), ""
OPEN, CORDONED, DOWN = {}, {"usable": False}, {"usable": False, "alive": False}


def cluster(*states, holder=None):
    """A gang that needs two whole nodes. The namespace `holder` fills them all."""
    state = ClusterState(weights={"a": 1, "b": 1})
    state.put(Namespace("unmanaged"))
    state.put(node("elsewhere", gpu=4, usable=False))
    for index, fields in enumerate(states):
        state.put(node(f"n{index}", gpu=4, labels={"kind": "gpu"}, **fields))
        if holder:
            state.put(pod(holder, WHOLE_NODE, node=f"n{index}"))
    for _ in range(2):
        state.put(pod("a", WHOLE_NODE, gang=GangDeclaration("g", 2)))
    return state


def fit_in(state):
    resources = [GPU, "pods"]
    grouping = group_pools(state.snapshot().node_infos.values(), [WHOLE_NODE.placement], resources, 1)
    offered = as_rows([info.amounts for pool in grouping.pools for info in pool.node_infos], resources)
    return GangFit(grouping.pools, resources, offered, grouping.allowed, state.nodes.values())


def test_a_gang_that_needs_cordoned_nodes_claims_no_share():
    demand = demand_of(cluster(OPEN, CORDONED, CORDONED, holder="b").snapshot(), 1)
    assert demand.unfit == {
        TWO_NODES: f"needs 8 {GPU}; the nodes that it may use have 4, as n1, n2 are cordoned or being removed"
    }
    assert np.array_equal(demand.set_aside, [2, 0])


@pytest.mark.parametrize(
    ("states", "holder", "ending", "never"),
    [
        ((OPEN, CORDONED), None, "have 4, as n1 is cordoned or being removed", False),
        ((CORDONED,) * 5, None, "have 0, as n0, n1, n2 and 2 more are cordoned or being removed", False),
        ((OPEN, DOWN), "b", "have 4, as n1 is not ready", False),
        ((OPEN, OPEN), "unmanaged", "hold the rest", False),
        ((OPEN,), "b", "have 4", True),
        ((CORDONED,), "b", "have 0", True),
        ((), None, "have 0", True),
    ],
)
def test_the_cause_is_named_and_never_is_said_only_if_certain(states, holder, ending, never):
    fit = fit_in(cluster(*states, holder=holder))
    assert fit.shortfall(TWO_NODES).endswith(ending)
    assert fit.never_fits(TWO_NODES) == never


def test_a_gang_that_fits_beside_a_cordon_has_no_shortfall():
    assert fit_in(cluster(OPEN, OPEN, CORDONED, holder="b")).shortfall(TWO_NODES) is None
