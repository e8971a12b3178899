"""The parts of building the local cluster's programs that need no compiler."""

import re

import pytest
import yaml

from tests.localcluster.binaries import kubernetes_version, module_of, progress
from tests.localcluster.cluster import CHART


@pytest.mark.parametrize(
    ("done", "seconds", "line"),
    [
        (0, 15, "  0 of 3,000 packages in 0.2 min"),
        (300, 30, "  300 of 3,000 packages in 0.5 min"),
        (1000, 120, "  1,000 of 3,000 packages in 2.0 min, about 4 min left"),
        (2990, 360, "  2,990 of 3,000 packages in 6.0 min, about 1 min left"),
    ],
)
def test_progress_gives_the_time_left_once_a_tenth_is_built(done, seconds, line):
    assert progress(done, 3000, seconds) == line


def test_progress_when_everything_was_compiled_before():
    assert progress(0, 0, 30) == "  0 of 0 packages in 0.5 min"


def test_the_oldest_version_that_the_chart_claims_can_be_chosen(monkeypatch):
    oldest = re.match(r">=(1\.\d+)", yaml.safe_load((CHART / "Chart.yaml").read_text())["kubeVersion"])[1]
    monkeypatch.setenv("FAIRSHARE_TEST_KUBERNETES", oldest)
    assert kubernetes_version(module_of("kube-scheduler")).startswith(f"v{oldest}.")
    assert module_of("etcd") == "kubernetes"


def test_a_version_that_is_not_pinned_is_refused(monkeypatch):
    monkeypatch.setenv("FAIRSHARE_TEST_KUBERNETES", "1.3")
    with pytest.raises(RuntimeError, match=r"it may be 1\.\d+ or 1\.\d+"):
        module_of("kube-apiserver")
