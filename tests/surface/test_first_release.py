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


def operator_flags(chart, *values):
    rendered = helm("template", RELEASE, chart, f"--kube-version={kubernetes_version()}", CHOSEN, *values)
    documents = {(each["kind"], each["metadata"]["name"]): each for each in yaml.safe_load_all(rendered) if each}
    (container,) = documents["Deployment", RELEASE]["spec"]["template"]["spec"]["containers"]
    return container["args"]


def test_chart_values_give_the_operator_the_same_flags(first):
    then = first / "helm" / "fairshare"
    lost = set(operator_flags(then)) - set(operator_flags(CHART, f"--values={then / 'values.yaml'}"))
    assert {flag for flag in lost if not flag.startswith("--listen-address=")} == set()  # it has gained IPv6


@pytest.mark.parametrize("commit", [released.FIRST, released.COMMIT])
def test_an_upgrade_that_reuses_old_defaults_is_told_what_to_run(commit, tmp_path):
    """Under `helm upgrade --reuse-values`, today's templates get the old chart's defaults and no others."""
    chart = shutil.copytree(CHART, tmp_path / "chart")
    shutil.copy(released.unpack(tmp_path / "old", commit) / "helm" / "fairshare" / "values.yaml", chart)
    with pytest.raises(ValueError, match=r"the value routing\.\w+ is missing.* --reset-then-reuse-values"):
        operator_flags(chart)


def leaves(values, path=""):
    for key, value in values.items():
        is_group = isinstance(value, dict) and value and key != "resources"
        yield from leaves(value, f"{path}{key}.") if is_group else [(path + key, value)]


def test_no_value_that_was_added_since_can_go_missing_unnoticed(first):
    then, now = (
        dict(leaves(yaml.safe_load((each / "values.yaml").read_text())))
        for each in (first / "helm" / "fairshare", CHART)
    )
    added = [path for path, default in now.items() if default and path not in then]
    assert "routing.allPods" in added
    for path in added:
        with pytest.raises(ValueError, match=f"the value {path} is missing"):
            operator_flags(CHART, f"--set={path}=null")
