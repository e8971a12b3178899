import json
import time

import msgspec
import pytest

from fairshare import names
from fairshare.cli.inputs import tenant
from fairshare.cli.main import main
from fairshare.reports.namespace_report import NamespaceReport
from fairshare.reports.queues import Queue
from fairshare.reports.start_times.start import PublishedStart, as_time
from fairshare.reports.statuses.fair_share_status import fair_share_status
from fairshare.reports.user_report import UserReport
from fairshare.scheduling.queues.queue import MOST_GANGS_OF_A_KIND
from tests.cli.commands.test_explain import BASE, H100, running
from tests.cli.commands.test_explain_workloads import GANG, SIZE, owned, with_uids
from tests.dumps import namespace, operator, pods, runner

NOW = 1_800_000_000
NO_START = {"expected": None, "latest": None}


def limited(items, seconds):
    """They started a minute ago, and must end in `seconds`, of which 30 are their grace period."""
    limit, status = {"activeDeadlineSeconds": seconds + 30}, {"startTime": as_time(NOW - 60)}
    return [each | {"spec": each["spec"] | limit, "status": status} for each in items]


def gang(name, size, members=None):
    return owned(pods("a", members or size, name, **H100), annotations={GANG: name, SIZE: str(size)})


LIMITED = [*BASE, *limited(running("b", 4), 480), *gang("train", 2), *pods("b", 3, **H100)]


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: NOW)


@pytest.fixture
def queue(tmp_path, capsys):
    return runner(tmp_path, capsys, "queue")


@pytest.fixture
def entries(queue):
    return lambda items, *flags: json.loads(queue(items, "-o", "json", *flags).out)["entries"]


def summary(rows):
    return [(row["position"], row["namespace"], row["name"], row["pods"], row["reason"]) for row in rows]


def test_the_table(queue):
    assert [line.split()[:7] for line in queue(LIMITED).out.splitlines()] == [
        ["POSITION", "NAMESPACE", "NAME", "PODS", "REASON", "EXPECTED", "LATEST"],
        ["1", "a", "train", "2", "WithinShare", "2027-01-15T08:08:00Z", "2027-01-15T08:09:12Z"],
        ["2", "b", "wait-0", "3", "BeyondShare", "2027-01-15T08:08:00Z", "<none>"],
    ]


def test_explain_gives_the_same_start(entries, tmp_path, capsys):
    explain = runner(tmp_path, capsys, "explain")
    for row in entries(LIMITED):
        answer = json.loads(explain(LIMITED, row["name"], "-o", "json").out)
        assert (answer["reason"], answer["start"]) == (row["reason"], row["start"])
    said = explain(LIMITED, "train").out
    assert "expected to start at 2027-01-15T08:08:00Z (in 8m)" in said
    assert "starts by 2027-01-15T08:09:12Z at the latest" in said
    assert (
        "Its start is unknown: it waits for pods that have no run-time limit or estimate."
        in explain(LIMITED, "wait-2").out
    )
    assert json.loads(explain(LIMITED, "run-0", "-o", "json").out)["start"] == NO_START


@pytest.mark.parametrize(
    ("items", "why"),
    [
        (running("b", 4), "it waits for pods that have no run-time limit or estimate"),
        ([*limited(running("b", 4), 480), operator("--enforcement=observe")], "fairshare does not place it"),
    ],
)
def test_an_unknown_start_has_its_reason(entries, items, why):
    (row,) = entries([*BASE, *items, *pods("a", 1, **H100)])
    assert row["start"] == NO_START and row["message"].endswith(f"start unknown: {why}")


def test_pods_that_have_room_start_now_and_the_rest_have_their_own_row(entries):
    rows = entries([*BASE, *pods("a", 6, activeDeadlineSeconds=70, **H100)])
    assert summary(rows) == [(1, "a", "wait-0", 4, "Startable"), (2, "a", "wait-4", 2, "BeyondShare")]
    assert [row["start"]["expected"] for row in rows] == [as_time(NOW), as_time(NOW + 100)]


def test_pods_that_room_would_not_start_come_last(entries):
    stuck = [*pods("a", 2, "huge", cpu=99), *pods("a", 1, "gated", schedulingGates=[{"name": "x/y"}])]
    rows = entries([*BASE, *running("b", 4), *stuck, *gang("short", 3, 2), *pods("b", 1, **H100), *pods("x", 1)])
    assert summary(rows) == [
        (1, "b", "wait-0", 1, "BeyondShare"),
        (2, "a", "gated-0", 1, "Blocked"),
        (3, "a", "huge-0", 2, "NoNode"),
        (4, "a", "short", 2, "Blocked"),
    ]
    assert all(row["start"] == NO_START for row in rows)


def test_gangs_further_back_than_a_cycle_looks_are_listed_too(entries):
    names = [f"g{index:02}" for index in range(MOST_GANGS_OF_A_KIND + 3)]
    rows = entries([*BASE, *running("b", 4), *(pod for name in names for pod in gang(name, 2))])
    assert [row["name"] for row in rows] == names


def test_one_namespace_keeps_its_positions(entries, queue):
    assert summary(entries(LIMITED, "-n", "b")) == [(2, "b", "wait-0", 3, "BeyondShare")]
    assert "namespace x has no share" in queue(LIMITED, "-n", "x", status=2).err


def test_an_empty_queue(entries, queue):
    assert entries(BASE) == []
    printed = queue([namespace("a")])
    assert not printed.out and "No pod waits." in printed.err and "no operator was found" in printed.err


REPORT = NamespaceReport(
    "a", 1, "BelowShare", "cpu", None, {}, {}, {"pods": 5}, None, [], [Queue(5, "train-0", "WithinShare", "within")]
)
OWN = with_uids([*gang("train", 2), *pods("a", 3, **H100)])


def published(*starts):
    """The answer to a list of FairShares."""
    status = msgspec.to_builtins(fair_share_status(REPORT, None, None, as_time(NOW), starts))
    labels = {names.MANAGED_BY_LABEL: names.MANAGED_BY}
    return [[{"metadata": {"name": "fairshare", "namespace": "a", "labels": labels}, "status": status}]]


def start_of(item, seconds, gang=None, latest=None):
    metadata = item["metadata"]
    return PublishedStart(metadata["name"], metadata["uid"], gang, as_time(NOW + seconds), latest)


@pytest.fixture
def as_tenant(api, capsys, monkeypatch):
    def run(*arguments, **answers):
        monkeypatch.setattr(tenant, "read_report", lambda *_: REPORT)
        api.answers |= {"nodes": [403], "pods": [OWN], **answers}
        assert main([*arguments, "-n", "a", "-o", "json", f"--kubeconfig={api.kubeconfig}"]) == 0
        assert [path for path in api.asked if "/namespaces/a/" not in path] == ["/api/v1/nodes"]
        return json.loads(capsys.readouterr().out)

    return run


def test_a_tenant_gets_its_own_queue(as_tenant):
    rows = as_tenant("queue")["entries"]
    assert summary(rows) == [(1, "a", "train", 2, "WithinShare"), (2, "a", "wait-0", 3, "WithinShare")]
    assert all(row["start"] == NO_START and "has published none" in row["message"] for row in rows)


def test_a_tenant_gets_a_pods_place(as_tenant):
    answer = as_tenant("explain", "wait-1", **{"wait-1": [with_uids(pods("a", 3, **H100))[1]]})
    assert (answer["line"]["position"], answer["line"]["length"], answer["start"]) == (2, 3, NO_START)
    assert answer["sentences"][-1].startswith("Its start is unknown: the operator has published none")


def test_a_tenants_queue_has_the_published_starts(as_tenant):
    starts = start_of(OWN[0], 100, "train", as_time(NOW + 200)), start_of(OWN[2], 300)
    assert [row["start"] for row in as_tenant("queue", fairshares=published(*starts))["entries"]] == [
        {"expected": as_time(NOW + 100), "latest": as_time(NOW + 200)},
        {"expected": as_time(NOW + 300), "latest": None},
    ]


@pytest.mark.parametrize(
    ("index", "start", "seconds", "said"),
    [
        (1, start_of(OWN[0], 100, "train"), 100, "(in 1m40s)"),
        (3, start_of(OWN[3], -5), 0, "(now)"),
        (3, start_of(OWN[2], 100), None, "not among the 32"),
        (3, start_of(OWN[3], -600), None, "has published nothing since"),
        (3, PublishedStart("wait-1", "of-an-earlier-pod", None, as_time(NOW + 100)), None, "it is new"),
        (3, PublishedStart("wait-1", OWN[3]["metadata"]["uid"], None, "soon"), None, "someone has edited"),
    ],
)
def test_a_tenant_gets_the_start_that_was_published_for_its_pod(as_tenant, index, start, seconds, said):
    name = OWN[index]["metadata"]["name"]
    answer = as_tenant("explain", name, fairshares=published(start), **{name: [OWN[index]]})
    assert answer["start"]["expected"] == (None if seconds is None else as_time(NOW + seconds))
    assert said in answer["sentences"][-1]


@pytest.mark.parametrize(("answer", "seconds"), [(published(start_of(OWN[0], 100, "train")), 100), ([403], 480)])
def test_an_admin_gets_the_published_start_or_else_the_commands_own(api, capsys, answer, seconds):
    items = [*with_uids([*BASE, *limited(running("b", 4), 480)]), *OWN[:2]]
    for kind in ("Node", "Namespace", "Pod"):
        api.answers[f"{kind.lower()}s"] = [[each for each in items if each["kind"] == kind]] * 2
    api.answers["fairshares"] = answer
    assert main(["queue", "-o", "json", f"--kubeconfig={api.kubeconfig}"]) == 0
    (row,) = json.loads(capsys.readouterr().out)["entries"]
    assert row["start"] == {"expected": as_time(NOW + seconds), "latest": as_time(NOW + 480 + 72)}


def test_someone_without_the_view_role_is_told_what_to_ask_for(api, capsys):
    api.answers |= {"nodes": [403], "fairshare": [403]}
    assert main(["queue", "-n", "a", f"--kubeconfig={api.kubeconfig}"]) == 1
    assert "ask for the view role" in capsys.readouterr().err


def test_a_tenant_sees_its_users(api, capsys, monkeypatch):
    users = [UserReport(name, {"cpu": 2}, {}, {}) for name in ("ann", "bob")]
    monkeypatch.setattr(tenant, "read_report", lambda *_: msgspec.structs.replace(REPORT, users=users))
    own = with_uids(pods("a", 3, **H100))
    for pod, user in zip(own, ("ann", "ann", "bob"), strict=True):
        pod["metadata"]["labels"] = {"user": user}
    shared = {"metadata": {"name": "a", "annotations": {names.USER_LABEL_ANNOTATION: "user"}}}

    def answer(*arguments):
        api.answers |= {"nodes": [403], "pods": [own], "a": [shared], "wait-2": [own[2]]}
        assert main([*arguments, "-n", "a", "-o", "json", f"--kubeconfig={api.kubeconfig}"]) == 0
        return json.loads(capsys.readouterr().out)

    assert [(row["user"], row["pods"]) for row in answer("queue")["entries"]] == [("ann", 2), ("bob", 1)]
    explained = answer("explain", "wait-2")
    assert explained["line"]["position"] == 1
    assert "Within that, user bob runs 0, and has a share of 2." in explained["sentences"]
