import json
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from fairshare.shares.plan import Plan
from tests.dumps import GPU, namespace, runner


def node(name, model):
    allocatable = {"cpu": "32", "memory": "64Gi", GPU: "4", "pods": "110"}
    return {
        "kind": "Node",
        "metadata": {"name": name, "labels": {"gpu": model}},
        "status": {"allocatable": allocatable},
    }


def pods(owner, count, **spec):
    spec["containers"] = [{"resources": {"requests": {"cpu": "500m", "memory": "1Gi", GPU: "1"}}}]
    return [{"kind": "Pod", "metadata": {"name": f"p{n}", "namespace": owner}, "spec": spec} for n in range(count)]


NODES = [node("n1", "a100"), node("n2", "h100")]
CLUSTER = [*NODES, namespace("a"), namespace("b"), *pods("a", 10), *pods("b", 10, nodeSelector={"gpu": "h100"})]


@pytest.fixture
def plan(tmp_path, capsys):
    return runner(tmp_path, capsys, "plan")


def gpus(output):
    return {entry["name"]: entry["share"].get(GPU, 0) for entry in json.loads(output.out)["namespaces"]}


def test_each_team_gets_the_right_four_gpus(plan):
    report = json.loads(plan(CLUSTER, "-o", "json").out)
    a, b = report["namespaces"]
    assert [a["share"], b["share"]] == [pytest.approx({"cpu": 2, "memory": 4 * 2**30, GPU: 4, "pods": 4}, rel=1e-4)] * 2
    assert b["waiting"] == {"cpu": 5, "memory": 10 * 2**30, GPU: 10, "pods": 10}
    assert ["h100" in pool["pool"] for pool in b["pools"]] == [True]
    assert report["warnings"] == []
    assert yaml.safe_load(plan(CLUSTER, "-o", "yaml").out) == report


def wanting_only(owner, count, **requests):
    return [pod | {"spec": {"containers": [{"resources": {"requests": requests}}]}} for pod in pods(owner, count)]


@pytest.mark.parametrize(
    ("items", "rows"),
    [
        (pods("a", 1), [f"a {GPU}", "b pods"]),
        ([*pods("a", 10), *wanting_only("b", 1, cpu=1, memory="8Gi")], [f"a {GPU}", "b memory"]),
        ([*pods("a", 2), *wanting_only("b", 99, cpu=1, memory="1Mi")], ["a cpu", f"a {GPU}", "b cpu"]),
        ([*wanting_only("a", 300, cpu="1m"), *wanting_only("b", 1, cpu="1m")], ["a pods", "b pods"]),
    ],
)
def test_the_table_has_a_row_for_each_scarce_resource(plan, items, rows):
    lines = plan([*NODES, namespace("a"), namespace("b"), *items]).out.splitlines()[1:]
    assert [" ".join(line.split()[0:3:2]) for line in lines] == rows


@pytest.mark.parametrize("pool", ["H100", "NVIDIA-H100-80GB-HBM3"])
def test_a_pool_is_shown_by_its_short_name_and_found_by_either(plan, pool):
    output = plan([node("n", "NVIDIA-H100-80GB-HBM3"), namespace("a"), *pods("a", 10)], f"--add={pool}=1")
    assert output.out.splitlines()[1].split() == ["a", "1", GPU, "4", "8", "+4", "0", "10", "H100"]


def test_the_wide_table_has_every_resource(plan):
    output = plan([*NODES, namespace("a", "2"), namespace("idle"), *pods("a", 3, nodeName="n1")], "-o", "wide")
    assert [line.split()[:6] for line in output.out.splitlines()] == [
        ["NAMESPACE", "WEIGHT", "RESOURCE", "SHARE", "RUNNING", "WAITING"],
        ["a", "2", "cpu", "1.5", "1.5", "0"],
        ["a", "2", "memory", "3Gi", "3Gi", "0"],
        ["a", "2", GPU, "3", "3", "0"],
        ["a", "2", "pods", "3", "3", "0"],
        ["idle", "1", "pods", "0", "0", "0"],
    ]
    assert output.err == ""


def test_weights_override_annotations_and_opt_namespaces_in(plan):
    items = [*NODES, namespace("a", "5"), *pods("a", 10), *pods("b", 10)]
    assert gpus(plan(items, "-o", "json")) == pytest.approx({"a": 8}, abs=0.01)
    flags = ["-o", "json", "--weight", "a=1", "--weight", "b=3"]
    assert gpus(plan(items, *flags)) == pytest.approx({"a": 2, "b": 6}, abs=0.01)
    assert gpus(plan(items, *flags, "-n", "a")) == pytest.approx({"a": 2}, abs=0.01)
    assert "--weight b=1" in plan(items, "-n", "b", status=2).err


def test_alpha_changes_the_shares(plan):
    def wanting(owner, cpu, memory):
        spec = {"containers": [{"resources": {"requests": {"cpu": cpu, "memory": memory}}}]}
        return [pod | {"spec": spec} for pod in pods(owner, 40)]

    items = [
        NODES[0],
        *map(namespace, "abc"),
        *wanting("a", 1, "1Mi"),
        *wanting("b", 1, "1Mi"),
        *wanting("c", 1, "4Gi"),
    ]
    shares = [json.loads(plan(items, "-o", "json", "--alpha", alpha).out)["namespaces"][2]["share"] for alpha in "19"]
    assert shares[0]["cpu"] == pytest.approx(32 / 3, abs=0.01)
    assert shares[1]["cpu"] < 8


@pytest.mark.parametrize(
    ("items", "flags", "warning"),
    [
        ([namespace("a"), *pods("a", 1)], [], "there are no nodes"),
        ([*NODES, *pods("a", 2, nodeName="gone")], [], "2 pods run on nodes that are not listed, such as gone"),
        ([namespace("team")], ["--weight", "taem=1"], "namespace taem, which was not found; did you mean team?"),
        (NODES, ["--weight", "kube-system=1"], "namespace kube-system, which the operator never manages"),
        ([NODES[0], *pods("x", 4, nodeName="n1"), *pods("a", 1)], ["--weight=a=1"], "namespaces without a weight"),
        ([*NODES, namespace("a"), *pods("a", 1, nodeSelector={"gpu": "\x1b"})], [], r"needs the label gpu=\x1b"),
    ],
)
def test_warnings_go_to_standard_error(plan, items, flags, warning):
    output = plan(items, *flags)
    assert warning in output.err
    assert "warning" not in output.out


def test_uncertified_shares_are_not_shown(plan, monkeypatch):
    monkeypatch.setattr(Plan, "certified", False)
    output = plan(CLUSTER, status=1)
    assert output.out == ""
    assert "did not reach equilibrium" in output.err


def test_the_alibaba_converter_feeds_plan(tmp_path, plan):
    nodes = [f"node-{n},64000,262144,2,{model}" for n, model in enumerate(["T4"] * 10 + ["P100"])]
    tasks = [f"pod-{n},1000,1024,1,460,T4|T4" for n in range(100)]
    (tmp_path / "openb_node_list_all_node.csv").write_text("\n".join(["sn,cpu_milli,memory_mib,gpu,model", *nodes]))
    header = "name,cpu_milli,memory_mib,num_gpu,gpu_milli,gpu_spec"
    (tmp_path / "openb_pod_list_gpuspec33.csv").write_text("\n".join([header, *tasks]))
    command = [
        sys.executable,
        Path(__file__).parents[3] / "benchmarks/alibaba_objects.py",
        tmp_path,
        "--fraction",
        "0.2",
    ]
    text = subprocess.check_output(command)
    items = json.loads(text)["items"]
    assert text == subprocess.check_output(command)
    assert [sum(item["kind"] == kind for item in items) for kind in ("Namespace", "Node", "Pod")] == [20, 3, 20]
    assert sum(gpus(plan(items, "-o", "json")).values()) == pytest.approx(4, abs=0.01)  # the T4s, and not the P100s
