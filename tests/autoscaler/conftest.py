import os
import shutil
from contextlib import ExitStack

import pytest

from tests.autoscaler.cloud import autoscaler, node_group
from tests.e2e.conftest import pytest_runtest_makereport, reinstall, world  # noqa: F401
from tests.localcluster.cluster import temporary_cluster


@pytest.fixture(scope="package")
def program():
    if not (found := shutil.which(os.environ.get("FAIRSHARE_TEST_AUTOSCALER") or "cluster-autoscaler")):
        pytest.exit("Say where Cluster Autoscaler is, with its kwok provider: make test-autoscaler AUTOSCALER=PATH", 2)
    return found


@pytest.fixture(scope="package")
def cluster(program):
    with temporary_cluster() as cluster:
        yield cluster


@pytest.fixture
def start(cluster, program, world):  # noqa: F811
    """`start()` runs an autoscaler that adds nodes of 4 CPUs. It acts only on a cluster that has a node."""
    world.add_nodes(world.node("system", taint="system"))
    with ExitStack() as stack:
        yield lambda *groups, flags=(): stack.enter_context(
            autoscaler(cluster, program, list(groups) or [node_group("cpu")], *flags)
        )
