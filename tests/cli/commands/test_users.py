"""What the commands show of a namespace's users."""

import json

import pytest

from tests.dumps import namespace, node, operator, pods, runner
from tests.records import GPU


def of(user, count, **details):
    labels = {"user": user} if user else {}
    made = pods("hub", count, f"{user or 'web'}{'-run' * ('nodeName' in details)}", gpus=1, **details)
    return [each | {"metadata": each["metadata"] | {"labels": labels}} for each in made]


HUB = namespace("hub")
HUB["metadata"]["annotations"] |= {"fairshare.sched/user-label": "user", "fairshare.sched/user-maximum": f"{GPU}=8"}
DUMP = [node("n", cpu=64, gpus=8), HUB, operator(), *of("ann", 8, nodeName="n"), *of("ann", 5), *of("bob", 1)]


@pytest.mark.parametrize("command", ["plan", "status"])
def test_each_user_has_a_share(tmp_path, capsys, command):
    run = runner(tmp_path, capsys, command)
    (hub,) = json.loads(run([*DUMP, *of(None, 2)], "-o", "json").out)["namespaces"]
    found = [(u["name"], *(u[key].get(GPU, 0) for key in ("share", "running", "waiting"))) for u in hub["users"]]
    assert found == [("", 2, 0, 2), ("ann", 5, 8, 5), ("bob", 1, 0, 1)]
    table = [" ".join(line.split()) for line in run([*DUMP, *of(None, 2)]).out.splitlines()]
    assert f"hub (no label) {GPU} 2 0 2 ░░░░░░░░░░ 0% 8" in table


def test_explain_gives_the_users_share(tmp_path, capsys):
    text = " ".join(runner(tmp_path, capsys, "explain")(DUMP, "bob-0", "-n", "hub").out.split())
    assert f"user hub/bob uses 0 of a share of 1 {GPU}." in text


def test_queue_names_the_users_in_order(tmp_path, capsys):
    entries = json.loads(runner(tmp_path, capsys, "queue")(DUMP, "-o", "json").out)["entries"]
    assert [(each["user"], each["pods"]) for each in entries] == [("bob", 1), ("ann", 5)]


def test_no_floor_is_promised_where_users_have_a_maximum(tmp_path, capsys):
    items = [node("n", cpu=64, gpus=16), HUB, *of("ann", 16)]
    (hub,) = json.loads(runner(tmp_path, capsys, "status")(items, "-o", "json").out)["namespaces"]
    assert (hub["share"][GPU], hub.get("floor")) == (8, None)


def test_a_pod_larger_than_the_maximum_is_not_said_to_wait_for_others_to_end(tmp_path, capsys):
    items = [node("n", cpu=64, gpus=16), HUB, operator(), *pods("hub", 1, gpus=9)]
    (entry,) = json.loads(runner(tmp_path, capsys, "queue")(items, "-o", "json").out)["entries"]
    assert entry["message"].endswith("start unknown: free room would not start it")
