import signal

import pytest

from tests.localcluster.cluster import LocalCluster
from tests.localcluster.proxy import api_proxy
from tests.localcluster.world import World


@pytest.fixture(scope="package")
def cluster(tmp_path_factory):
    """One cluster for all e2e tests, with the chart installed, one operator and no nodes."""
    cluster = LocalCluster(tmp_path_factory.mktemp("e2e") / "cluster")
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a timeout leaves nothing running
    try:
        cluster.up()
        cluster.install()
        yield cluster
    finally:
        cluster.down()
        signal.signal(signal.SIGTERM, previous)


@pytest.fixture(autouse=True)
def _skip_on_older_kubernetes(request):
    if (marker := request.node.get_closest_marker("needs_minor")) is not None:
        (minor,) = marker.args
        if request.getfixturevalue("cluster").minor < minor:
            pytest.skip(f"needs Kubernetes 1.{minor}")


@pytest.fixture
def world(cluster):
    world = World(cluster)
    yield world
    world.clear()


@pytest.fixture
def local(cluster):
    """The cluster, for tests that handle its processes. Afterwards every operator runs again."""
    yield cluster
    for replica in cluster.replicas():
        replica.resume()
        replica.start()


@pytest.fixture(scope="module")
def module_proxy(cluster, request):
    with api_proxy(cluster, request.module.VALUES) as proxy:
        yield proxy


@pytest.fixture
def proxy(module_proxy):
    """Stands between the operators and the API server, for a module that names its chart's VALUES."""
    module_proxy.requests.clear()
    yield module_proxy
    module_proxy.heal()


@pytest.fixture
def reinstall(cluster):
    """`reinstall("--set=alpha=inf")` upgrades the release for one test."""
    yield cluster.install
    cluster.install()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.failed and (cluster := getattr(item, "funcargs", {}).get("cluster")) and cluster.folder.exists():
        report.sections.append(("cluster logs", cluster.logs()))
    return report
