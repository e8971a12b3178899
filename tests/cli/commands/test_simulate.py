import base64
import json
import re
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from fairshare.cli.main import main
from tests.localcluster import objects
from tests.simulation import traces

pytestmark = pytest.mark.slow

SHORT = ("--alpha", "1", "--hours", "0.05", "--step", "30")


@pytest.fixture
def simulate(capsys):
    def run(*args, status=0):
        try:
            ended = main(["simulate", *map(str, args)])
        except SystemExit as refusal:
            ended = refusal.code
        output = capsys.readouterr()
        assert ended == status, output.err
        return output

    return run


def dump(path, namespaces=("a", "b")):
    pods = [objects.pod(cpu=2) | {"kind": "Pod", "metadata": {"name": "p", "namespace": name}} for name in namespaces]
    path.write_text(json.dumps([objects.node("n") | {"kind": "Node"}, *pods]))
    return path


def test_bitbrains_compares_the_papers_mechanisms_and_converges(simulate, tmp_path):
    result = json.loads(simulate("bitbrains", traces.bitbrains(tmp_path), "--instants", 2, "-o", "json").out)
    by_name = {each["name"]: each for each in result["mechanisms"]}
    assert list(by_name) == ["alpha=1", "alpha=3", "PS-DSF", "DRFH", "TSF"]
    assert by_name["PS-DSF"]["deviation"]["max"] < 1e-3 < by_name["alpha=1"]["deviation"]["max"]
    merit = result["runs"][0]["curves"]["convergence"]["alpha=3"]["y"]
    assert merit[-1] < 1e-6 * merit[0]
    assert result["settings"] == {"seed": 0, "runs": 1, "alpha": [1, 3, "inf"], "instants": 2}


def test_google_prints_a_table_that_splits_on_spaces(simulate, tmp_path):
    output = simulate("google", traces.google(tmp_path), "--alpha", "inf", "--load", 0.5, "--runs", 2)
    header, *rows = (line.split() for line in output.out.splitlines())
    assert header[:3] == ["MECHANISM", "CPU", "MEMORY"]
    assert [(row[0], len(row)) for row in rows] == [(name, len(header)) for name in ("PS-DSF", "DRFH", "TSF")]
    assert re.fullmatch(r"[\d.]+%\([\d.]+\.\.[\d.]+\)", rows[0][1])
    assert re.fullmatch(r"seed 0: jobs=\d, .* seconds=301, load=[\d.]+\n", output.err)


def test_a_seed_repeats_its_run_in_another_process(simulate, tmp_path):
    args = ["alibaba", str(traces.alibaba(tmp_path)), *SHORT, "-o", "json"]
    both = json.loads(simulate(*args, "--runs", 2).out)
    second = json.loads(subprocess.check_output([sys.executable, "-m", "fairshare", "simulate", *args, "--seed=1"]))
    assert both["runs"][0]["mechanisms"] != both["runs"][1]["mechanisms"] == second["mechanisms"]
    names = [each["name"] for each in both["mechanisms"]]
    assert names == ["first-come", "static-quotas", "DRF", "DRF+packing", "alpha=1", "alpha=1+reclaim"]
    gpu = [run["mechanisms"][0]["utilization"][objects.GPU] for run in both["runs"]]
    assert both["mechanisms"][0]["utilization"][objects.GPU] == pytest.approx(sum(gpu) / 2)


def test_gangs_add_a_row_and_columns(simulate, tmp_path):
    report = tmp_path / "report.html"
    output = simulate(
        "alibaba", traces.alibaba(tmp_path), *SHORT, "--gangs=0.5", "--gang-sizes=2, 3", "--report", report
    )
    header, first, *_ = (line.split() for line in output.out.splitlines())
    assert header[-4:] == ["NVIDIA.COM/GPU-WASTED", "WAIT-OF-1", "WAIT-OF-2", "WAIT-OF-3"]
    assert (first[0], len(first)) == ("pod-by-pod", len(header))
    assert "podsInGangs=" in output.err
    assert "gangSizes: 2, 3" in report.read_text()


def test_the_report_stands_alone_and_keeps_names_as_text(simulate, tmp_path):
    name, report = "<script>$\\x$\x1b", tmp_path / "report.html"
    source = dump(tmp_path / "dump.json", ("a", name))
    output = simulate("cluster", source, *SHORT, "--weight=a=1", f"--weight={name}=2", "--report", report)
    page = report.read_text()
    assert "<script" not in page and "&lt;script&gt;" in page
    assert all(f"<td>{cell}</td>" in page for cell in output.out.splitlines()[1].split())
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(sources) == 6
    for source in sources:
        svg = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert ElementTree.fromstring(svg).tag.endswith("svg")


def test_only_the_report_needs_matplotlib(simulate, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.delitem(sys.modules, "fairshare.simulation.html_report", raising=False)
    source = dump(tmp_path / "dump.json")
    assert "no namespace has a weight" in simulate("cluster", source, *SHORT).err
    assert "fairshare[plot]" in simulate("cluster", source, "--report", tmp_path / "r.html", status=1).err


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ("bitbrains {}/missing", "cannot read it: no such file"),
        ("bitbrains {}", "does not start with a header with Timestamp"),
        ("google {}", "does not start with a row of Google's"),
        ("alibaba {}/dump.json", "does not start with a header with name"),
        ("bitbrains {} --hours 1", "--hours is for google, alibaba, cluster; not for bitbrains"),
        ("alibaba {} --load nan", "'nan' is not a number"),
        ("alibaba {} --gangs 30", "'30' is not a number from 0 to 1"),
        ("alibaba {} --gangs 0.3 --gang-sizes 1,2", "'1' is not a whole number from 2"),
        ("alibaba {} --gang-sizes 4", "--gang-sizes needs --gangs"),
        ("alibaba {} --seed -1", "'-1' is not a whole number"),
        ("alibaba {} --hours 48 --load 100", "over 300000 pods"),
        ("alibaba {} --report {}/missing/r.html", "in a folder that exists"),
        ("cluster {}/dump.json --report {}/dump.json", "would overwrite the input"),
        ("cluster {}/dump.json --weight nobody=1", "no weighted namespace has a pod"),
    ],
)
def test_bad_input_is_refused_in_one_line(simulate, tmp_path, args, cause):
    dump(traces.alibaba(tmp_path) / "dump.json")
    output = simulate(*(arg.format(tmp_path) for arg in args.split()), status=2)
    assert cause in output.err
    assert (output.out, output.err.count("\n")) == ("", 1)
