"""Files that users wrote for the first release mean what they did. Objects in a cluster are in e2e/test_stored.py."""

import json
import re
import shutil
import subprocess

import pytest
import yaml

from fairshare.cli.main import main
from tests.chart.render import helm
from tests.dumps import namespace, node, pods
from tests.localcluster import released
from tests.localcluster.binaries import kubernetes_version
from tests.localcluster.cluster import CHART, RELEASE
from tests.localcluster.processes import clean_environment
from tests.surface.samples import PROBLEM

pytestmark = pytest.mark.slow

CHOSEN = "--set=alpha=inf,interval=7,holdSeconds=45,quota.headroom=0.5,excludeNamespaces={x},reclaim.enabled=true"


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return released.unpack(tmp_path_factory.mktemp("first"), released.FIRST)


@pytest.fixture
def then_and_now(first, capsys):
    """What a command prints as JSON in the first release, and in the working tree."""

    def run(*arguments):
        arguments = [*map(str, arguments), "-o", "json"]
        then = subprocess.check_output([released.write_program(first), *arguments], env=clean_environment())
        assert main(arguments) == 0
        return json.loads(then), json.loads(capsys.readouterr().out)

    return run


def test_problem_files_have_the_same_solutions(first, then_and_now, tmp_path):
    documented = re.search(r"```yaml\n(.*?)```", (first / "docs" / "library.md").read_text(), re.DOTALL)[1]
    for text in (documented, json.dumps(PROBLEM)):
        (tmp_path / "problem.yaml").write_text(text)
        then, now = (
            {(each["tenant"], each["workload"], each["pool"]): each["tasks"] for each in answer["allocations"]}
            for answer in then_and_now("solve", tmp_path / "problem.yaml")
        )
        assert then
        assert now == pytest.approx(then, abs=1e-3)


def test_annotations_give_the_same_shares(then_and_now, tmp_path):
    """The pods have unlike shapes, so the shares depend on the node's alpha as well as on the weights."""
    only = node("only", cpu=9, memory="18Gi")
    only["metadata"]["annotations"]["fairshare.sched/alpha"] = "inf"
    items = [only, namespace("a", "1.5"), namespace("b", " 2 ")]
    items += pods("a", 9, memory="4Gi") + pods("b", 9, cpu=3, memory="1Gi")
    (tmp_path / "dump.json").write_text(json.dumps({"kind": "List", "items": items}))
    then, now = (
        {each["name"]: each["share"]["cpu"] for each in answer["namespaces"]}
        for answer in then_and_now("plan", "-f", tmp_path / "dump.json")
    )
    assert then.keys() == {"a", "b"}
    assert now == pytest.approx(then, rel=1e-3)


def operator_flags(chart):
    rendered = helm("template", RELEASE, chart, f"--kube-version={kubernetes_version()}", CHOSEN)
    documents = {(each["kind"], each["metadata"]["name"]): each for each in yaml.safe_load_all(rendered) if each}
    (container,) = documents["Deployment", RELEASE]["spec"]["template"]["spec"]["containers"]
    return container["args"]


def test_chart_values_give_the_operator_the_same_flags(first, tmp_path):
    """As under `helm upgrade --reuse-values`, today's templates get the first chart's defaults and no others."""
    then, now = first / "helm" / "fairshare", shutil.copytree(CHART, tmp_path / "chart")
    shutil.copy(then / "values.yaml", now)
    lost = set(operator_flags(then)) - set(operator_flags(now))
    assert {flag for flag in lost if not flag.startswith("--listen-address=")} == set()  # it has gained IPv6
