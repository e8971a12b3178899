import json

import pytest

from fairshare.cli.commands import status as command
from fairshare.cli.main import main
from fairshare.cli.output import bar
from fairshare.errors import FairshareError
from tests.dumps import GPU, namespace, node, pods, runner

NODES = [node(model, cpu=32, gpus=4, labels={"gpu": model}) for model in ("a100", "h100")]
CLUSTER = [
    *NODES,
    *map(namespace, ("either", "picky")),
    *pods("either", 4, "on-a", gpus=1, nodeName="a100"),
    *pods("either", 3, "on-h", gpus=1, nodeName="h100"),
    *pods("either", 2, gpus=1),
    *pods("picky", 1, "on-h", gpus=1, nodeName="h100", select={"gpu": "h100"}),
    *pods("picky", 9, gpus=1, select={"gpu": "h100"}),
]


@pytest.fixture
def status(tmp_path, capsys):
    return runner(tmp_path, capsys, "status")


def rows(output):
    return [" ".join(line.split()) for line in output.out.splitlines()]


def test_the_table(status):
    table = rows(status(CLUSTER))
    assert table[0] == "NAMESPACE WEIGHT STATE RESOURCE FLOOR SHARE RUNNING WAITING USE LIMITED-IN"
    assert f"either 1 AboveShare {GPU} 4 4 7 2 ██████████+175% a100" in table
    assert f"picky 1 BelowShare {GPU} 2 4 1 9 ██░░░░░░░░ 25% h100" in table
    assert "picky 1 BelowShare cpu 2 4 1 9 ██░░░░░░░░ 25%" in table


def test_the_pools(status):
    assert rows(status([*CLUSTER, node("spare", cpu=2, memory="1Gi")], "--pools"))[1:] == [
        "2cpu-1Gi 1 cpu 2 <none> 0 0 -",
        f"a100 1 {GPU} 4 either 4 4 ██████████ 100%",
        f"h100 1 {GPU} 4 either 0 3 ██████████+",
        f"h100 1 {GPU} 4 picky 4 1 ██░░░░░░░░ 25%",
    ]


def test_json_of_one_namespace(status):
    report = json.loads(status(CLUSTER, "-n", "picky", "-o", "json").out)
    (picky,) = report["namespaces"]
    assert picky["limitedBy"] == {"resource": GPU, "pool": "h100"}
    assert [(queue["pods"], queue["reason"]) for queue in picky["queues"]] == [(9, "WithinShare")]
    assert [pool["running"][GPU] for pool in report["pools"]] == [4, 4]


@pytest.mark.parametrize(
    ("items", "by_namespace", "by_pool"),
    [
        ([], "no nodes", "no nodes"),
        (NODES, "no namespace has a weight", "no namespace has a weight"),
        ([namespace("a"), *pods("a", 1)], "Blocked", "can run nowhere"),
        ([*NODES, namespace("a")], "Idle", "<none>"),
    ],
)
def test_a_cluster_with_nothing_to_share_says_so(status, items, by_namespace, by_pool):
    assert by_namespace in "".join(status(items))
    assert by_pool in "".join(status(items, "--pools"))


def test_wrong_requests(status):
    assert "annotate it" in status(CLUSTER, "-n", "other", status=2).err
    assert "live cluster" in status(CLUSTER, "--watch", status=2).err


def test_bars_fall_back_to_ascii(monkeypatch):
    monkeypatch.setattr("sys.stdout", type("Output", (), {"encoding": "ascii"}))
    assert bar(1, 2) == "#####..... 50%"


def test_a_bar_gives_no_percentage_of_next_to_nothing():
    assert bar(8, 8e-12) == bar(8, 0) == "██████████+"


def test_watch_prints_only_changes_and_outlasts_an_error(monkeypatch, capsys):
    first, second = (command._Report([], [], [text]) for text in ("first", "second"))
    answers = iter([first, first, FairshareError("down"), FairshareError("down"), second, KeyboardInterrupt()])

    def look(*_):
        if isinstance(answer := next(answers), BaseException):
            raise answer
        return answer

    monkeypatch.setattr(command, "_live", look)
    monkeypatch.setattr(command, "_WATCH_SECONDS", 0)
    monkeypatch.setattr(command.Credentials, "load", lambda *_: None)
    assert main(["status", "--watch"]) == 130
    assert capsys.readouterr().err.splitlines() == ["warning: first", "error: down", "warning: second"]


def test_a_pod_that_no_open_node_suits_is_warned_of_once(status):
    items = [
        node("full", cordoned=True),
        node("small", cpu=1),
        namespace("a"),
        *pods("a", 1, "run", cpu=8, nodeName="full"),
    ]
    (warning,) = json.loads(status([*items, *pods("a", 1, cpu=4)], "-o", "json").out)["warnings"]
    assert "can run nowhere" in warning and "cordon" in warning
