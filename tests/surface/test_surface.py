"""Whatever the last release offered is still there. Metrics, routes and `usage` are in e2e/test_upgrade.py."""

import subprocess
import sys

import pytest

from tests.localcluster import released
from tests.localcluster.cluster import ROOT
from tests.localcluster.processes import clean_environment

pytestmark = pytest.mark.slow

# A file, a text in it and its replacement, and a fact that is lost by that.
BREAKAGES = [
    ("pyproject.toml", "kubectl-fairshare =", "kubectl-fs =", "program kubectl-fairshare"),
    ("cli/main.py", 'command("check"', 'command("verify"', "command fairshare check requires []"),
    ("cli/run_flags.py", '"--hold"', '"--drain"', "flag fairshare run --hold VALUE"),
    ("cli/run_flags.py", '"--tls-dir",', '"--tls-dir", required=True,', "command fairshare run requires []"),
    ("cli/solve_flags.py", '"tsf", ', "", "flag fairshare solve --mechanism takes tsf"),
    ("cli/solve.py", '"gap":', '"distance":', "json solve .gap"),
    ("cli/plan.py", 'entry["before"] =', 'entry["was"] =', "json plan .namespaces[].before.share"),
    ("simulation/results.py", '"seed": run.seed', '"seed": ""', "json simulate alibaba .runs[].seed is a number"),
    ("helm/fairshare/values.yaml", "holdSeconds:", "drainSeconds:", "value .holdSeconds"),
    ("helm/fairshare/values.schema.json", '"observe"', '"watch"', "schema .enforcement takes 'observe'"),
    (
        "helm/fairshare/crds/fairshares.yaml",
        "example:",
        "sample:",
        "crd fairshares.fairshare.sched/v1alpha1 .status.queues[].example takes string",
    ),
    (
        "helm/fairshare/crds/teams.yaml",
        "parent:",
        "above:",
        "crd teams.fairshare.sched/v1alpha1 .spec.parent takes string",
    ),
    ("cli/advise.py", '"fromOthers":', '"taken":', "json advise .accept[].fromOthers"),
    ("reports/explanation.py", '"AtMaximum"', '"Capped"', "json explain .reason can be AtMaximum"),
    ("names.py", "/gang-size", "/size", "name fairshare.sched/gang-size"),
    ("names.py", "/reclaim", "/evict", "name fairshare.sched/reclaim"),
    ("runtime/metrics.py", '"fairshare_evictions"', '"fairshare_evicted"', "name fairshare_evictions_total"),
    ("runtime/writing/evictor.py", '"Reclaimed"', '"Evicted"', "name Reclaimed"),
    ("allocation/__init__.py", '    "tsf",\n', "", "library tsf(problem=)"),
    ("allocation/baselines.py", "def drfh(problem: Problem", "def drfh(problem: Problem, /", "library drfh(problem=)"),
    ("allocation/properties.py", "envy_freeness", "envy", "library Violations.envy_freeness"),
]


def surface(tree, release):
    command = [sys.executable, "-m", "tests.surface.probe", tree, release]
    environment = clean_environment() | {"PYTHONPATH": str(tree / "operator")}
    result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return set(result.stdout.splitlines())


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return released.unpack(tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="module")
def promised(release):
    return surface(release, release)


def test_nothing_that_was_released_has_gone(release, promised):
    lost = sorted(promised - surface(ROOT, release))
    assert not lost, "\n".join(["no longer true:", *lost])


def test_the_samples_reach_every_command_that_prints_json(promised):
    printing = {fact.split()[2] for fact in promised if fact.endswith("--output takes json")}
    printing.remove("usage")  # it needs a cluster
    assert {fact.split()[1] for fact in promised if fact.startswith("json ")} == printing
    forms = {fact.split()[-1] for fact in promised if fact.startswith("flag fairshare simulate form takes")}
    assert {fact.split()[2] for fact in promised if fact.startswith("json simulate ")} == forms


def test_each_kind_of_loss_is_noticed(release, promised, tmp_path):
    broken = released.unpack(tmp_path)
    for file, text, replacement, _ in BREAKAGES:
        path = broken / "operator" / "fairshare" / file if file.endswith(".py") else broken / file
        path.write_text(path.read_text().replace(text, replacement))
    lost = promised - surface(broken, release)
    assert [fact for *_, fact in BREAKAGES if fact not in lost] == []


def test_a_checkout_without_the_release_says_so(tmp_path):
    with pytest.raises(RuntimeError, match="git fetch --unshallow"):
        released.unpack(tmp_path, commit="1" * 40)
