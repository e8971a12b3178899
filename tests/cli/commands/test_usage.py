import base64
import csv
import json
import time
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from fairshare.cli.main import main
from fairshare.cluster.records import Namespace
from fairshare.kube.release.history_store import KEY
from fairshare.kube.release.usage_records import object_of
from fairshare.shares.history.calendar import month_name, month_of, month_span
from fairshare.shares.history.copies import copy_for
from fairshare.shares.history.months import filed
from fairshare.shares.history.record import UsageRecord
from fairshare.shares.history.stored import encode, encode_archive
from tests import dumps
from tests.records import node, shape, team
from tests.scheduling.test_limits import world_of
from tests.shares.history.test_history import DAY, HOUR, MODEL, VERSION_1, observed, packed

NAMES = ["plain", "007", "1e5", "mar-1", "true", "market-1", "=1+1"]


@pytest.fixture
def usage(api, capsys):
    """Each namespace has used 2 cores and 1 GiB for ten days, where 1 and 1 were due."""
    rates = {
        "owners": {"team/t": ""} | {f"namespace/{name}": "t" for name in NAMES},
        "columns": [["cpu", ""], ["memory", ""]],
        "values": [
            amount
            for pair in [(2, 1), (2, 1), (1, 1), (1, 0), (0, 0)]
            for amount in [pair[0]] * 8 + [pair[1] * 2**30] * 8
        ],
    }
    record = {"version": 1, "at": time.time() - 10 * DAY, "rates": rates, "parts": {}, "past": {}, "periods": []}

    def run(*flags, status=0, stored=record, operators=1):
        api.answers["pods"] = [[dumps.operator()] * operators]
        data = {KEY: base64.b64encode(stored if type(stored) is bytes else packed(stored)).decode()}
        api.answers["fairshare-history"] = [stored if stored == 404 else {"metadata": {}, "binaryData": data}]
        api.answers["fairshare"] = [{"spec": {"renewTime": datetime.now(UTC).isoformat()}}]
        assert main(["usage", f"--kubeconfig={api.kubeconfig}", *flags]) == status
        return capsys.readouterr()

    return run


def test_the_table_covers_a_week(usage):
    assert [line.split() for line in usage("-n", "plain").out.splitlines()[1:]] == [
        ["plain", "t", "cpu", "<none>", "core-hours", "336", "336", "168", "168", "0"],
        ["plain", "t", "memory", "<none>", "GiB-hours", "168", "168", "168", "0", "0"],
    ]


def test_json_says_when_the_record_is_shorter_than_asked(usage):
    report = json.loads(usage("--by", "team", "--since", "30d", "-o", "json").out)
    hours = {"used": 480, "share": 480, "due": 240, "borrowed": 240, "lent": 0, "owned": 0, "shared": 480}
    hours = {measure: pytest.approx(amount, rel=1e-4) for measure, amount in hours.items()}
    names = {"team": "t", "parent": None, "resource": "cpu", "model": None}
    added = {"cost": None, "unit": "core-hours"}
    assert report["subtotals"][0] == names | added | hours
    assert report["usage"][0].keys() == report["subtotals"][0].keys()
    assert report["warnings"] == [f"the record starts at {report['from']}"]


def test_hours_that_are_cut_from_a_merged_period_are_called_an_estimate(usage):
    now, table = time.time(), {"owners": {"namespace/a": ""}, "columns": [["cpu", ""]], "values": [140] * 5}
    stored = VERSION_1 | {
        "at": now + 60,
        "periods": [{"start": now - 14 * DAY, "end": now, "hours": table, "merged": True}],
    }
    report = json.loads(usage("-o", "json", stored=stored).out)
    assert report["usage"][0]["used"] == pytest.approx(70) and "is estimated" in report["warnings"][0]


def test_a_name_stays_text_in_a_spreadsheet(usage):
    rows = list(csv.DictReader(usage("--since", "1h", "-o", "csv").out.splitlines()))
    assert {row["namespace"] for row in rows} == {"plain", "'007", "'1e5", "'mar-1", "'true", "market-1", "'=1+1"}
    assert {row["used"] for row in rows} == {"2", "1073742000"}


def test_with_no_operator_the_record_is_found_and_a_tenants_is_passed_over(usage, api):
    names = ("fairshare-history-archive", "fairshare-history")
    found = [{"metadata": {"namespace": home, "name": name}} for home in ("a", "fairshare-system") for name in names]
    found[1]["metadata"]["name"] = "forged-history"
    api.answers["configmaps"] = [found]
    api.answers["namespaces"] = [[{"metadata": {"name": "a", "annotations": {"fairshare.sched/weight": "1"}}}]]
    report = json.loads(usage("-n", "plain", "-o", "json", operators=0).out)
    assert (report["usage"][0]["used"], report["warnings"]) == (336, [])


def test_each_lack_is_named(usage):
    assert "no record of use was found" in usage(operators=0, status=1).err
    assert "configmaps/fairshare-history failed with status 404" in usage(stored=404, status=1).err
    assert "version 7" in usage(stored={"version": 7}, status=1).err
    assert "nothing is recorded for namespace other" in usage("-n", "other").err


LAST_MONTH = month_of(time.time()) - 1
START, END = month_span(LAST_MONTH)
MONTH, HOURS = f"--month={month_name(LAST_MONTH)}", (END - START) / HOUR


def stamp(at):
    return datetime.fromtimestamp(at, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


@pytest.fixture(scope="module")
def priced():
    """Since before last month, A runs 4 H100s, B 4 L4s, and C its team's own 2 H100s and a T4, which has no price."""
    gpus = {"h": ("H100", 4), "l": ("L4", 4), "own": ("H100", 2), "t": ("T4", 1)}
    nodes = [node(name, gpu=count, labels={MODEL: model, "rack": name}) for name, (model, count) in gpus.items()]
    teams = team("top"), team("sub", parent="top"), team("lab", owns=[{"nodeSelector": {"rack": "own"}}])
    members = Namespace("a", team="top", user_label="user"), Namespace("b", team="sub"), Namespace("c", team="lab")
    world = world_of(nodes, *teams, *members)
    world.add("a", shape(gpu=1), 3, node="h", labels=(("user", "ann"),))
    for namespace, on, count in (("a", "h", 1), ("b", "l", 4), ("c", "own", 2), ("c", "t", 1)):
        world.add(namespace, shape(gpu=count), node=on)
    return replace(observed(UsageRecord(), world, START - 5 * DAY), prices=((END, {"H100": 3, "L4": 1}),))


@pytest.mark.parametrize(
    ("by", "costs"),
    [
        ("namespace", {"a": 12, "b": 4, "c": 0}),
        ("team", {"top": 12, "sub": 4, "lab": 0}),
        ("user", {"ann": 9, "": 7}),
    ],
)
def test_a_months_bill_adds_up(usage, priced, by, costs):
    """Scenario 111."""
    rows = list(csv.DictReader(usage(MONTH, "--by", by, "-o", "csv", stored=encode(priced)).out.splitlines()))
    assert {(row["from"], row["to"]) for row in rows} == {(stamp(START), stamp(END))}
    assert {row["unit"] for row in rows if row["model"]} == {"device-hours"}
    found = {name: sum(float(row["cost"] or 0) for row in rows if row[by] == name) / HOURS for name in costs}
    assert found == costs
    gpus = [sum(float(row[key]) for row in rows) / HOURS for key in ("used", "owned", "shared")]
    assert gpus == [11, 2, 9]
    report = json.loads(usage(MONTH, "--by", by, "-o", "json", stored=encode(priced)).out)
    assert report["total"] == {"cost": 16 * HOURS}
    assert report["warnings"] == ["the chart's prices had none for T4, so the total leaves that out"]


def test_a_table_for_some_dates_shows_owned_hours_apart(usage, priced):
    dates = f"--since={stamp(START)[:10]}", f"--until={stamp(START + 2 * DAY)[:10]}"
    printed = usage(*dates, "--by=user", stored=encode(priced))
    header, *rows = (line.split() for line in printed.out.splitlines())
    assert header[-4:] == ["USED", "OWNED", "SHARED", "COST"]
    assert ["ann", "a", "top", "nvidia.com/gpu", "H100", "device-hours", "144", "0", "144", "432.00"] in rows
    assert ["<none>", "c", "lab", "nvidia.com/gpu", "H100", "device-hours", "96", "96", "0", "0.00"] in rows
    assert "The total cost is 768.00." in printed.err


def test_the_last_hour_comes_from_the_recent_periods_and_not_from_a_part_of_the_day(usage, api):
    def period(first, last, hours):
        table = {"owners": {"namespace/a": ""}, "columns": [["cpu", ""]], "values": [hours] * 5}
        return {"start": START + first * HOUR, "end": START + last * HOUR, "hours": table, "merged": True}

    day = base64.b64encode(packed(VERSION_1 | {"periods": [period(0, 24, 100)]})).decode()
    api.answers[f"fairshare-history-month-{LAST_MONTH % 14}"] = [{"metadata": {}, "binaryData": {KEY: day}}]
    stored = VERSION_1 | {"at": time.time() + 60, "periods": [period(0, 23, 10), period(23, 24, 90)]}
    report = json.loads(usage("--since=1h", f"--until={stamp(START + DAY)}", "-o", "json", stored=stored).out)
    assert (report["usage"][0]["used"], report["warnings"]) == (90, [])


@pytest.fixture(scope="module")
def mornings():
    """On each of three days, Ann runs 8 GPUs until noon. From the second day on, Bob runs one."""
    world, record = world_of([node("n", gpu=9)], Namespace("a", weight="1", user_label="user")), UsageRecord()
    for day in range(3):
        world.add("a", shape(gpu=1), int(day == 1), node="n", labels=(("user", "bob"),))
        (job,) = world.add("a", shape(gpu=8), node="n", labels=(("user", "ann"),))
        record = observed(record, world, START + day * DAY)
        world.finish(job)
        record = observed(record, world, START + (day + 0.5) * DAY)
    record = record.until(START + 3 * DAY, None)
    return record.periods, UsageRecord(time.time() + HOUR, periods=tuple(filed([], record.periods, LAST_MONTH)))


def span(first, last):
    return f"--since={stamp(START + first * HOUR)}", f"--until={stamp(START + last * HOUR)}", "-o", "json"


@pytest.mark.parametrize(
    ("first", "last", "hours"), [(12, 72, 240), (0, 12, 96), (6, 60, 276), (12, 18, 0), (30, 42, 60), (0, 48, 216)]
)
def test_totals_agree_for_a_part_of_a_day(usage, api, mornings, first, last, hours):
    periods, month = mornings
    for by in ("namespace", "team", "user"):
        for name, data in (("archive", encode_archive(periods)), (f"month-{LAST_MONTH % 14}", encode(month))):
            held = {"metadata": {}, "binaryData": {KEY: base64.b64encode(data).decode()}}
            api.answers[f"fairshare-history-{name}"] = [held]
        report = json.loads(usage(*span(first, last), "--by", by, stored=encode(UsageRecord())).out)
        assert sum(row["used"] for row in report["usage"]) == pytest.approx(hours)
        is_estimate = by == "user" and (first, last) in ((0, 12), (6, 60), (30, 42))
        assert any("is estimated" in each for each in report["warnings"]) == is_estimate
    assert all(row["user"] for row in report["usage"])
    if (first, last) == (12, 72):
        assert {row["user"]: row["used"] for row in report["usage"]} == {"ann": 192, "bob": 48}


@pytest.mark.parametrize("by", ["namespace", "user"])
def test_a_tenants_report_covers_whole_days_and_says_so(api, capsys, mornings, by):
    data = base64.b64encode(encode(copy_for("a", mornings[1]))).decode()
    api.answers |= {"pods": [403], "usagerecords": [[object_of(LAST_MONTH, b"", complete=True) | {"data": data}]]}
    assert main(["usage", f"--kubeconfig={api.kubeconfig}", "-n", "a", "--by", by, *span(12, 30)]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["from"], report["to"]) == (stamp(START), stamp(START + 2 * DAY))
    assert sum(row["used"] for row in report["usage"]) == 216
    assert ["whole days" in each for each in report["warnings"]] == [True]


def test_a_tenant_reads_its_own_copy_and_nothing_else(api, capsys, priced):
    def run(answer, status):
        api.answers |= {"pods": [403], "usagerecords": [answer]}
        assert main(["usage", f"--kubeconfig={api.kubeconfig}", "-n", "a", MONTH, "-o", "json"]) == status
        return capsys.readouterr()

    data = base64.b64encode(encode(copy_for("a", priced.until(time.time(), None)))).decode()
    report = json.loads(run([object_of(LAST_MONTH, b"", complete=True) | {"data": data}], 0).out)
    assert ({row["namespace"] for row in report["usage"]}, report["total"]) == ({"a"}, {"cost": 12 * HOURS})
    assert api.asked[1:] == ["/apis/fairshare.sched/v1alpha1/namespaces/a/usagerecords"]
    assert "nor list usagerecords in namespace a" in run(403, 1).err
    assert "namespace a has no UsageRecord" in run([], 1).err
    assert "UsageRecord" in run([{"metadata": {"name": "2026-01"}, "data": "AAAA"}], 1).err


def test_a_named_installation_needs_no_right_outside_its_namespace(usage, api):
    assert usage("--installed-in=fairshare-system").out
    assert all("/namespaces/fairshare-system/" in path for path in api.asked)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--month=2026-13"], "is not a month"),
        (["--month=2026-11-01"], "is not a month"),
        (["--since=2026-02-30"], "is not a date"),
        (["--since=11/01/2026"], "is not a date"),
        (["--until=7d"], "is not a date"),
        (["--month=4000-01"], "in the future"),
        (["--month=2020-01", "--since=3d"], "not allowed with"),
        (["--month=2020-01", "--until=2020-01-05"], "cannot be combined"),
        (["--since=2020-01-05", "--until=2020-01-05"], "must be later"),
    ],
)
def test_bad_dates_are_refused_by_name(api, capsys, flags, cause):
    try:
        status = main(["usage", f"--kubeconfig={api.kubeconfig}", *flags])
    except SystemExit as stop:
        status = stop.code
    assert (status, api.asked) == (2, []) and cause in capsys.readouterr().err


def test_hours_from_before_a_resource_had_a_price_are_named(usage, priced):
    misspelt, mended = (START, {"H100": 3, "l4": 1, "T4": 0}), (START + 10 * DAY, {"H100": 3, "L4": 1, "T4": 0})
    report = json.loads(usage(MONTH, "-o", "json", stored=encode(replace(priced, prices=(misspelt, mended)))).out)
    assert [(row["model"], row["unpriced"]) for row in report["usage"] if "unpriced" in row] == [("L4", 4 * 240)]
    assert report["warnings"] == ["L4 had no price for part of this time, so the total leaves those hours out"]


def test_a_namespace_in_no_team_is_not_said_to_have_no_record(usage):
    world = world_of([node("n")], Namespace("a", weight="1"))
    world.add("a", shape(1), node="n")
    stored = encode(observed(UsageRecord(), world, START))
    assert "namespace a was in no team" in usage(MONTH, "--by=team", "-n", "a", stored=stored).err
    assert "nothing is recorded for namespace b" in usage(MONTH, "--by=team", "-n", "b", stored=stored).err
