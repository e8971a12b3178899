import os
import re
import signal
import subprocess

import pytest

from tests.e2e.conftest import world  # noqa: F401
from tests.e2e.test_foreign_gangs import with_pod_group_kinds
from tests.localcluster.cluster import ROOT, temporary_cluster
from tests.localcluster.processes import clean_environment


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
def pause_kubelets(cluster):
    """Returns a function after which pods that get a node do not start, and one that lets them."""
    kwok = cluster.process("kwok")
    yield lambda: kwok.signal(signal.SIGSTOP), lambda: kwok.signal(signal.SIGCONT)
    kwok.signal(signal.SIGCONT)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.failed and (used := getattr(item, "funcargs", {}).get("world")) and used.cluster.folder.exists():
        report.sections.append(("cluster logs", used.cluster.logs(15)))
        for namespace in used.namespaces:
            listed = used.cluster.kubectl("get", "pods,events", "-o", "wide", "-n", namespace)
            report.sections.append((namespace, listed))
    return report
