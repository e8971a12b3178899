"""Tests that mostly wait, run at the same time on nodes of their own."""

import functools
import inspect
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.localcluster.reclaim import Case
from tests.localcluster.world import World

_AT_ONCE = 10
_OUTCOMES = pytest.StashKey[dict]()


def side_by_side(test):
    """The first such test of a module runs all that were selected, and each then reports its own outcome.

    The test takes `world` and its parameters, and no other fixture. Its pods must keep to its nodes: see `own_case`.
    """

    @functools.wraps(test)
    def report(request, cluster, **_):
        module = request.node.getparent(pytest.Module)
        if _OUTCOMES not in module.stash:
            items = [item for item in request.session.items if item.parent is module and _takes_part(item, cluster)]
            with ThreadPoolExecutor(_AT_ONCE) as pool:
                module.stash[_OUTCOMES] = {item: pool.submit(_run, item, cluster) for item in items}
        module.stash[_OUTCOMES][request.node].result()

    # pytest reads from the signature what to pass.
    names = ["request", "cluster", *(name for name in inspect.signature(test).parameters if name != "world")]
    report.__signature__ = inspect.Signature(
        [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
    )
    report.side_by_side = test
    return report


def _takes_part(item, cluster):
    is_new_enough = all(cluster.minor >= marker.args[0] for marker in item.iter_markers("needs_minor"))
    return hasattr(item.function, "side_by_side") and is_new_enough


def _run(item, cluster):
    world = World(cluster)
    try:
        item.function.side_by_side(world, **(item.callspec.params if hasattr(item, "callspec") else {}))
    finally:
        world.clear()


def own_case(world, *nodes, **details):
    """Two namespaces, and nodes with a label that no other test's have."""
    return Case(world, f"case{world.suffix}", *nodes, **details)
