"""Runs the commands in the docs.

A `console` block that uses examples/ is a guide's example. It runs for real, from examples/setup.yaml, and must print
what the page shows. Any other block is rehearsed, as far as doc_commands.bash lets it go. Installing, upgrading and
uninstalling take too long to repeat here: the `cluster` fixture, test_upgrade.py and test_uninstall.py do them.
"""

import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
import yaml

from tests.localcluster import objects
from tests.localcluster.api import ApiError
from tests.localcluster.cluster import ROOT, is_ready
from tests.localcluster.processes import clean_environment, wait_for
from tests.localcluster.world import World
from tests.manual.pages import GUIDES, PAGES, blocks, session, shows

STAND_INS = Path(__file__).with_name("doc_commands.bash")
SETUP = ROOT / "examples" / "setup.yaml"


def bash(script, folder, **environment):
    return subprocess.run(
        [shutil.which("bash"), "-c", script],
        cwd=folder,
        env=clean_environment() | {name: str(value) for name, value in environment.items()},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=120,
    )


def names_in_examples(kind):
    documents = (each for path in SETUP.parent.glob("*.yaml") for each in yaml.safe_load_all(path.read_text()))
    return {each["metadata"]["name"] for each in documents if each["kind"] == kind}


class Reader:
    """Someone who follows the guides on the local cluster."""

    def __init__(self, cluster):
        self.cluster, self.api, self.world = cluster, cluster.api, World(cluster, suffix="")
        self.kinds = {kind: names_in_examples(kind) for kind in ("Namespace", "Node")}
        self.path = os.pathsep.join([str(cluster.folder / "bin"), str(Path(sys.executable).parent), os.defpath])

    def existing(self, kind):
        return [each for each in self.api.list(f"{kind.lower()}s") if each["metadata"]["name"] in self.kinds[kind]]

    def namespaces(self):
        return [each["metadata"]["name"] for each in self.existing("Namespace") if each["status"]["phase"] == "Active"]

    def type(self, command, shown="", patience=20):
        def run():
            return bash(f"set -e; {command}", ROOT, PATH=self.path, KUBECONFIG=self.cluster.kubeconfig)

        deadline = time.monotonic() + patience
        result = run()
        while shown and not shows(result.stdout, shown):
            assert time.monotonic() < deadline, f"$ {command}\n{result.stdout}{result.stderr}The page shows:\n{shown}"
            time.sleep(0.3)
            result = run()
        assert result.returncode == 0, f"$ {command}\n{result.stderr}"
        if not shown:
            self.pause()

    def pause(self):
        """What happens while a person types the next command."""
        for namespace in self.namespaces():
            wait_for(lambda name=namespace: self.api.get("serviceaccounts", "default", name), "a service account")
            self.world.wait_until_routed(namespace)
        wait_for(self._at_rest, "the nodes to open, and every pod to be made and tried")
        time.sleep(0.5)

    def _at_rest(self):
        if not all(is_ready(node) and not node["spec"].get("taints") for node in self.existing("Node")):
            return False
        for namespace in self.namespaces():
            pods = self.api.list("pods", namespace)
            wanted = sum(each["spec"]["replicas"] for each in self.api.list("deployments", namespace))
            wanted += sum(each["spec"]["parallelism"] for each in self.api.list("jobs", namespace))
            owned = [pod for pod in pods if pod["metadata"].get("ownerReferences")]
            if len(owned) != wanted or not all(pod["status"].get("conditions") for pod in pods):
                return False
        return True

    def start_again(self):
        """Leaves examples/setup.yaml alone, sooner than a new cluster would."""
        kept = {each["metadata"]["name"]: each for each in yaml.safe_load_all(SETUP.read_text())}
        for namespace in self.namespaces():
            for plural in ("deployments", "replicasets", "jobs"):
                self.api.delete(plural, namespace=namespace)
        self.api.delete("teams")  # also those that `fairshare import` made
        for kind in self.kinds:
            for name in {each["metadata"]["name"] for each in self.existing(kind)} - kept.keys():
                self.api.delete(f"{kind.lower()}s", name)
        # Namespaces take seconds to go, and those of earlier tests would show in the tables meanwhile.
        for namespace in self.api.list("namespaces"):
            name, old = namespace["metadata"]["name"], namespace["metadata"].get("annotations", {})
            if name in kept or namespace["status"]["phase"] == "Terminating":
                new = dict.fromkeys(key for key in old if key.startswith("fairshare.sched/"))
                new |= kept[name]["metadata"]["annotations"] if name in kept else {}
                with suppress(ApiError):  # it has gone
                    self.api.patch("namespaces", name, {"metadata": {"annotations": new}})

        def emptied():
            for namespace in self.kinds["Namespace"]:
                self.api.delete("pods", namespace=namespace, gracePeriodSeconds=0)
            return not any(self.api.list("pods", namespace) for namespace in self.kinds["Namespace"])

        wait_for(emptied, "the pods to go")
        self.pause()

    def leave(self):
        self.start_again()
        self.cluster.kubectl("delete", "--wait=false", "-f", SETUP)


@pytest.fixture(scope="module")
def reader(cluster):
    reader = Reader(cluster)
    cluster.kubectl("apply", "-f", SETUP)
    yield reader
    reader.leave()


@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.name)
def test_the_example_prints_what_the_guide_shows(page, reader):
    steps = [step for block in blocks(page, "console") for step in session(block)]
    if any(command.startswith("kubectl") for command, _ in steps):
        reader.start_again()
    for command, shown in steps:
        reader.type(command, shown)


def test_another_outcome_would_be_noticed(reader):
    with pytest.raises(AssertionError, match="The page shows"):
        reader.type("kubectl get node a100 -o name", "node/h100", patience=0)


def rehearsed(page):
    typed = [] if page in GUIDES else [session(block) for block in blocks(page, "console")]
    return [*blocks(page, "(?:sh|bash)"), *("\n".join(command for command, _ in steps) for steps in typed)]


@pytest.fixture(scope="module")
def rehearse(cluster, reader):
    reader.start_again()
    reader.type("kubectl apply -f examples/notebook.yaml -f examples/training-job.yaml")
    tools = {"ROOT": ROOT, "CLUSTER": cluster.folder, "PYTHON": sys.executable, "MAKE": shutil.which("make")}

    def run(script, folder):
        for name in ("helm", "manifests", "examples"):
            shutil.copytree(ROOT / name, folder / name, dirs_exist_ok=True)
        return bash(f'source "{STAND_INS}"\n{script}', folder, PATH=folder, **tools)

    return run


def with_its_version(page):
    return pytest.param(page, id=page.name, marks=[pytest.mark.needs_minor(34)] * (page.name == "devices.md"))


@pytest.mark.parametrize("page", [with_its_version(page) for page in PAGES if rehearsed(page)])
def test_the_other_commands_work(page, rehearse, tmp_path):
    for problem in [block for block in blocks(page, "yaml") if "\ntenants:" in block][:1]:
        (tmp_path / "problem.yaml").write_text(problem)
    for script in rehearsed(page):
        result = rehearse(script, tmp_path)
        assert result.returncode == 0, f"{script}\n{result.stderr}"


@pytest.mark.parametrize(
    "script", ["fairshare plan --wieght a=1", "kubectl get fairsharez", "make nothing", "no-such-program"]
)
def test_a_wrong_command_would_be_noticed(script, rehearse, tmp_path):
    assert rehearse(script, tmp_path).returncode


def test_the_released_example_still_applies(cluster):
    created = cluster.kubectl("apply", "--dry-run=server", "-o=yaml", "-f", ROOT / "manifests/examples/two-teams.yaml")
    assert [each["metadata"]["annotations"][objects.WEIGHT] for each in yaml.safe_load(created)["items"]] == ["3", "1"]
