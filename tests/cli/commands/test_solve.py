import copy
import json
import re
from pathlib import Path

import pytest
import yaml

from fairshare.allocation.paper import ps_mfa
from fairshare.cli.main import main

PAPER = {
    "pools": [
        {"name": "s1", "capacity": {"cpu": 12, "memory": 4, "net": 75}},
        {"name": "s2", "count": 2, "capacity": {"cpu": 4, "memory": 8}},
    ],
    "tenants": [
        {"name": name, "weight": 1, "workloads": [{"name": "w", "request": request}]}
        for name, request in {
            "u1": {"cpu": 1, "memory": 1, "net": 5},
            "u2": {"cpu": 0.5, "memory": 1 / 3, "net": 5},
            "u3": {"cpu": 0.25, "memory": 1},
            "u4": {"cpu": 1, "memory": 0.5},
        }.items()
    ],
}
WORKLOAD = ("tenants", 0, "workloads", 0)


@pytest.fixture
def run(tmp_path, capsys):
    def run(problem, *flags):
        path = tmp_path / "problem.yaml"
        path.write_text(problem if isinstance(problem, str) else yaml.safe_dump(problem))
        status = main(["solve", str(path), *flags])
        return status, *capsys.readouterr()

    return run


def changed(path, value):
    problem = parent = copy.deepcopy(PAPER)
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = value
    return problem


def tasks(out):
    return [each["tasks"] for each in json.loads(out)["allocations"]]


def test_json_has_the_documented_fields(run):
    status, out, err = run(json.dumps(PAPER), "-o", "json")
    report = json.loads(out)
    assert (status, err, report["status"]) == (0, "", "solved")
    assert list(report) == ["status", "gap", "seconds", "allocations"]
    assert report["allocations"][0] == {"tenant": "u1", "workload": "w", "pool": "s1", "tasks": 2.0}
    assert tasks(out) == pytest.approx([2, 6, 96 / 7, 32 / 7])
    assert yaml.safe_load(run(PAPER, "-o", "yaml")[1])["allocations"] == report["allocations"]


@pytest.mark.parametrize(
    ("problem", "flags", "third"),
    [
        (PAPER, ["--alpha", "3"], 12.368),
        (changed(("pools", 1, "alpha"), 3), ["--alpha", "1"], 12.368),
        (changed(("pools", 1, "alpha"), "inf"), [], 32 / 3),
    ],
)
def test_a_pools_own_alpha_wins_over_the_flag(run, problem, flags, third):
    assert tasks(run(problem, "-o", "json", *flags)[1])[2] == pytest.approx(third, abs=1e-3)


def test_the_manuals_example_prints_what_the_manual_says(run):
    manual = (Path(__file__).parents[3] / "docs/library.md").read_text()
    problem = re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1]
    table = re.search(r"\$ fairshare solve problem.yaml\n(.*?)solved in", manual, re.DOTALL)[1]
    assert run(problem)[:2] == (0, table)


@pytest.mark.parametrize(("field", "value"), [("pools", []), ("request", {"gpu": 1})])
def test_a_workload_that_can_run_nowhere_is_an_answer(run, field, value):
    status, out, err = run(changed((*WORKLOAD, field), value))
    assert status == 0
    assert out.splitlines()[1].split() == ["u1", "w", "<none>", "0"]
    assert "warning: u1/w gets nothing" in err


@pytest.mark.parametrize("empty", [["pools"], ["tenants"], ["pools", "tenants"]])
def test_an_empty_problem_is_an_answer(run, empty):
    status, out, _ = run(PAPER | {key: [] for key in empty}, "-o", "json")
    assert (status, tasks(out)) == (0, [])


def test_an_uncertified_result_fails(run, monkeypatch):
    monkeypatch.setattr("fairshare.allocation.newton.path.MAX_STAGES", 1)
    status, out, err = run(PAPER, "-o", "json")
    assert (status, json.loads(out)["status"]) == (1, "uncertified")
    assert "no equilibrium" in err


def test_names_cannot_act_on_the_terminal(run):
    problem = changed((*WORKLOAD, "pools"), [])
    problem["tenants"][0]["name"] = "\x1b[2Jx"
    _, out, err = run(problem)
    assert "\x1b" not in out + err
    assert "\\x1b[2Jx" in out


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("pools",), {}, "pools must be a list"),
        (("pools", 0), {"name": "s1"}, "pools[0] lacks the field 'capacity'"),
        (("pools", 1, "name"), "s1", "pools[1].name: 's1' appears twice"),
        (("pools", 0, "count"), 1.5, "pools[0].count must be a whole number"),
        (("pools", 0, "alpha"), 0, "pools[0].alpha must be a number above 0"),
        (("pools", 0, "capacity", "cpu"), -1, "pools[0].capacity.cpu must be a finite number of at least 0"),
        (("pools", 0, "capacity", "cpu"), "4Gi", "not '4Gi'"),
        (("pools", 0, "capacity", "cpu"), 1e300, "must lie between"),
        (("tenants", 0, "weight"), float("nan"), "tenants[0].weight must be"),
        (("tenants", 0, "weight"), True, "tenants[0].weight must be"),
        (("pools", 0, "divisible"), "maybe", "pools[0].divisible must be true or false"),
        (("pools", 0, "utility_a"), 0, "pools[0].utility_a must be above 0 where utility_b is 0"),
        (("tenants", 0, "wieght"), 2, "did you mean 'weight'?"),
        ((*WORKLOAD, "pools"), ["s3"], "tenants[0].workloads[0].pools names the unknown pool 's3'"),
        ((*WORKLOAD, "pools"), "s1", "pools must be a list"),
        ((*WORKLOAD, "max"), -1, "max must be a number of at least 0"),
        ((*WORKLOAD, "request"), {}, "requests nothing, so it needs a max"),
        (("pools", 0, "capacity"), {f"r{index}": 1 for index in range(2001)}, "above the limit of 4,000"),
    ],
)
def test_bad_input_names_the_field(run, path, value, message):
    status, out, err = run(changed(path, value))
    assert (status, out) == (2, "")
    assert "problem.yaml: " in err
    assert message in err


@pytest.mark.parametrize(("text", "message"), [("[1]", "must be a mapping"), ("a: 1\n---\nb: 2", "2 documents")])
def test_a_file_that_is_no_problem(run, text, message):
    status, _, err = run(text)
    assert status == 2
    assert message in err


def totals(out):
    allocations = json.loads(out)["allocations"]
    return [sum(each["tasks"] for each in allocations if each["tenant"] == f"u{index}") for index in range(1, 5)]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--mechanism ps-dsf", [2, 6, 32 / 3, 16 / 3]),
        ("--mechanism drfh", [3, 3, 6.4, 6.4]),
        ("--mechanism tsf", [64 / 37, 192 / 37, 320 / 37, 256 / 37]),
        ("--mechanism drf", [1, 3, 35 / 3, 22 / 3]),
        ("--mechanism uniform", [1, 3, 5, 4]),
        ("--solver ps-mfa", [2, 6, 96 / 7, 32 / 7]),
        ("--solver distributed --alpha 3", [2, 6, 12.36762, 4.908094]),
    ],
)
def test_mechanisms_and_solvers(run, flags, expected):
    status, out, err = run(PAPER, "-o", "json", *flags.split())
    assert (status, json.loads(out)["status"], err) == (0, "solved", "")
    assert totals(out) == pytest.approx(expected, rel=1e-5)


def test_ps_dsf_overrides_a_pools_alpha_and_says_that_the_flag_does_nothing(run):
    _, out, err = run(changed(("pools", 1, "alpha"), 1), "-o", "json", "--mechanism", "ps-dsf", "--alpha", "2")
    assert totals(out)[2] == pytest.approx(32 / 3)
    assert "--alpha has no effect" in err


def test_a_pool_that_cannot_be_divided_and_an_extended_utility(run):
    assert totals(run(changed(("pools", 1, "divisible"), False), "-o", "json")[1]) == pytest.approx([2, 6, 8, 4])
    _, out, _ = run(changed(("pools", 1, "utility_b"), 1e6), "-o", "json", "--alpha", "3")
    assert totals(out)[2] == pytest.approx(96 / 7)


def test_a_solver_that_stalls_fails_and_one_that_cannot_apply_is_bad_input(run, monkeypatch):
    monkeypatch.setattr(ps_mfa, "MAX_ITERATIONS", 2)
    status, out, err = run(PAPER, "-o", "json", "--solver", "ps-mfa")
    assert (status, json.loads(out)["status"]) == (1, "stalled")
    assert "ps-mfa stalled" in err
    status, _, err = run(changed((*WORKLOAD, "max"), 1), "--solver", "ps-mfa")
    assert status == 2
    assert "needs unlimited workloads" in err


def test_a_name_keeps_its_zeros_and_a_unit_gets_the_mend(run):
    problem = "{pools: [{name: 007, capacity: {cpu: %s}}], tenants: [{name: t, workloads: [%s]}]}"
    workload = "{name: w, request: {cpu: 1}}"
    assert run(problem % ("04", workload))[1].split()[-2:] == ["007", "4"]
    assert "leave out the unit" in run(problem % ("4Gi", workload))[2]


ORGANISED = """
pools:
  - {name: a100, capacity: {gpu: 4}}
  - {name: h100, capacity: {gpu: 4}}
teams:
  - {name: research, weight: 3, maximum: [{resources: {gpu: 1}, pools: [h100]}]}
  - {name: vision, parent: research}
tenants:
  - {name: a, team: vision, workloads: [{name: w, request: {gpu: 1}}]}
  - {name: b, minimum: {gpu: 4}, workloads: [{name: w, request: {gpu: 1}}]}
"""


def test_teams_and_limits(run):
    status, out, err = run(ORGANISED, "-o", "json")
    held = {(each["tenant"], each["pool"]): each["tasks"] for each in json.loads(out)["allocations"]}
    assert (status, err) == (0, "")
    assert held["a", "a100"] + held["a", "h100"] == pytest.approx(4)
    assert held["a", "h100"] <= 1
    assert json.loads(out)["limits"][1] == {
        "kind": "tenant",
        "owner": "b",
        "side": "minimum",
        "resource": "gpu",
        "amount": 4,
        "pools": None,
        "binds": True,
        "granted": 4,
        "shrunk": False,
    }
    assert "team research maximum gpu h100 1 yes" in " ".join(
        run(ORGANISED.replace("gpu: 4}, w", "gpu: 1}, w"))[1].split()
    )


@pytest.mark.parametrize(("minimum", "expected"), [(5, [5, 1, 6]), (8, [8, 0, 4])])
def test_a_members_minimum_comes_out_of_its_teams_share(run, minimum, expected):
    work = {"workloads": [{"name": "w", "request": {"cpu": 1}}]}
    tenants = [{"name": name, "team": team} | work for name, team in ("ax", "bx", "cy")]
    tenants[0]["minimum"] = {"cpu": minimum}
    pools, teams = [{"name": "p", "capacity": {"cpu": 12}}], [{"name": "x"}, {"name": "y"}]
    _, out, err = run(json.dumps({"pools": pools, "teams": teams, "tenants": tenants}), "-o", "json")
    held = {each["tenant"]: each["tasks"] for each in json.loads(out)["allocations"]}
    assert [held.get(name, 0) for name in "abc"] == pytest.approx(expected, abs=1e-5)
    assert ("b/w gets nothing" in err) == (0 in expected)


def test_a_minimum_that_shrinks_gets_a_warning_and_so_does_whom_it_shuts_out(run):
    status, _, err = run(ORGANISED.replace("minimum: {gpu: 4}", "minimum: {gpu: 10}"))
    assert status == 0
    assert "tenant b's 10 gpu shrinks to 8" in err
    assert "a/w gets nothing: minimums or maximums leave it no room" in err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("team: vision", "team: visoin", "tenants[0].team names the unknown team 'visoin'; did you mean 'vision'?"),
        ("parent: research", "parent: nobody", "teams[1].parent names the unknown team 'nobody'"),
        ("weight: 3", "parent: vision", "circle: 'research' → 'vision' → 'research'"),
        ("weight: 3", "weight: 0", "teams[0].weight must be a finite number above 0"),
        ("minimum: {gpu", "minimum: {gpus", "tenants[1].minimum names the unknown resource 'gpus'"),
        ("minimum: {gpu: 4}", "minimum: 4", "tenants[1].minimum must map resources to amounts"),
        ("minimum: {gpu: 4}", "minimum: {gpu: -1}", "tenants[1].minimum.gpu must be a finite number of at least 0"),
        ("minimum: {gpu: 4}", f"minimum: [{'{resources: {gpu: 1}},' * 17}]", "has more than 16 amounts"),
        ("pools: [h100]", "pools: [h200]", "teams[0].maximum[0].pools names the unknown pool 'h200'"),
    ],
)
def test_bad_teams_and_limits_are_named(run, old, new, message):
    status, _, err = run(ORGANISED.replace(old, new))
    assert status == 2
    assert message in err


@pytest.mark.parametrize("flags", [("--mechanism", "drf"), ("--mechanism", "tsf"), ("--solver", "distributed")])
def test_methods_that_know_no_teams_refuse_them(run, flags):
    status, _, err = run(ORGANISED, *flags)
    assert status == 2
    assert f"{flags[1]} takes no teams" in err


@pytest.mark.parametrize("amount", ["16", "0x10", "0o20", "0b10000", "1_6", "1.6e+01"])
def test_every_spelling_that_format_1_allows_is_read(run, amount):
    pool = f"{{name: p, capacity: {{cpu: {amount}}}}}"
    tenant = "{name: a, workloads: [{name: w, request: {cpu: 1}}]}"
    status, out, _ = run(f'{{"pools": [{pool}], "tenants": [{tenant}],}}', "-o", "json")
    assert (status, tasks(out)) == (0, [pytest.approx(16)])
