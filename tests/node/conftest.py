import signal

import pytest

from tests.e2e.conftest import pytest_runtest_makereport  # noqa: F401
from tests.node.kind import kind_cluster
from tests.node.tenants import IMAGE, Tenants, offer_gpus
from tests.node.vm import vm_cluster


@pytest.fixture(scope="package")
def cluster(request, tmp_path_factory):
    """A cluster of one real node, which has our image and no chart. Only its making differs between the two kinds."""
    make = {"vm": vm_cluster, "kind": kind_cluster}[request.config.getoption("--cluster")]
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a timeout leaves nothing running
    try:
        with make(tmp_path_factory.mktemp("node") / "cluster", IMAGE) as cluster:
            offer_gpus(cluster.api, 4)
            yield cluster
    finally:
        signal.signal(signal.SIGTERM, previous)


@pytest.fixture
def tenants(cluster):
    tenants = Tenants(cluster)
    yield tenants
    tenants.clear()
