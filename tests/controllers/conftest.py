import os
import re
import signal
import subprocess

import pytest

from tests.e2e.test_foreign_gangs import with_pod_group_kinds
from tests.localcluster.cluster import ROOT, temporary_cluster
from tests.localcluster.processes import clean_environment
from tests.localcluster.world import World


@pytest.fixture(scope="package")
def cluster():
    """The chart's defaults, and then the commands of docs/migrating.md and no others."""
    with temporary_cluster() as cluster:
        commands = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "migrating.md").read_text(), re.DOTALL)
        environment = clean_environment() | {"PATH": f"{cluster.folder / 'bin'}{os.pathsep}{os.environ['PATH']}"}
        subprocess.run(["bash", "-ec", "\n".join(commands)], cwd=ROOT, env=environment, check=True)
        cluster.wait_until_serving()
        for _ in with_pod_group_kinds(cluster.api):
            yield cluster


@pytest.fixture
def world(cluster):
    world = World(cluster)
    yield world
    world.clear()


@pytest.fixture
def pause_kubelets(cluster):
    """Returns a function after which pods that get a node do not start, and one that lets them."""
    kwok = cluster.process("kwok")
    yield lambda: kwok.signal(signal.SIGSTOP), lambda: kwok.signal(signal.SIGCONT)
    kwok.signal(signal.SIGCONT)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.failed and (world := getattr(item, "funcargs", {}).get("world")) and world.cluster.folder.exists():
        report.sections.append(("cluster logs", world.cluster.logs(15)))
        for namespace in world.namespaces:
            listed = world.cluster.kubectl("get", "pods,events", "-o", "wide", "-n", namespace)
            report.sections.append((namespace, listed))
    return report
