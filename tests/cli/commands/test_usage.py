import base64
import csv
import json
import time
from datetime import UTC, datetime

import pytest

from fairshare.cli.main import main
from fairshare.kube.release.history_store import KEY
from tests import dumps
from tests.shares.history.test_history import DAY, VERSION_1, packed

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
        data = {KEY: base64.b64encode(packed(stored)).decode()}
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
    hours = {"used": 480, "share": 480, "due": 240, "borrowed": 240, "lent": 0}
    assert report["usage"][0] == {"team": "t", "parent": None, "resource": "cpu", "model": None} | hours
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
    assert {row["used"] for row in rows} == {"2", "1073700000"}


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
