import json

import pytest

from tests.dumps import GPU, namespace, node, operator, pods, runner

H100 = {"gpus": 1, "select": {"gpu": "h100"}}
BASE = [
    node("a100", gpus=4, labels={"gpu": "a100"}),
    node("h100", gpus=4, labels={"gpu": "h100"}),
    *map(namespace, "ab"),
    operator(),
]


def running(owner, count):
    return pods(owner, count, "run", nodeName="h100", **H100)


@pytest.fixture
def explain(tmp_path, capsys):
    return runner(tmp_path, capsys, "explain")


def test_the_whole_answer(explain):
    items = [*BASE, *running("a", 2), *running("b", 1), *pods("a", 5, **H100), *pods("b", 5, **H100)]
    assert explain(items, "pod/wait-0", "-n", "a").out.splitlines() == [
        f"Pod a/wait-0 (1 cpu, 1 {GPU}) waits: the free room is due to namespace b (ahead in the order).",
        "It can use pool h100 (1 node). It cannot use pool a100: it needs the label gpu=h100.",
        f"Of the {GPU} there, a holds 2 (share 2), b holds 1 (share 2).",
        "In its way: b/wait-0 (it has the room reserved).",
        "It is number 1 of 5 identical pods in its queue. Ahead of it: namespace b.",
        f"Namespace a uses 2 of its share of 2 {GPU}, so this pod is beyond it. It can start when pods of its own "
        "namespace end, when others want less, or when nodes are added. A weight of 4 would bring such a pod "
        "within the share.",
        "Its start is unknown: it waits for pods that have no run-time limit or estimate.",
    ]


FULL = [*running("b", 4), *pods("a", 1, **H100)]
OWN = [*pods("a", 1, "one", cpu=5, nodeName="a100"), *pods("a", 1, "two", cpu=5, nodeName="h100")]
UNLIKE = [*running("b", 4), *pods("b", 1, "big", cpu=8, nodeName="a100")]
OF_A_JOB = {"ownerReferences": [{"kind": "Job", "apiVersion": "batch/v1", "name": "j", "uid": "j", "controller": True}]}
JOBS = [
    each | {"metadata": each["metadata"] | OF_A_JOB, "status": {"startTime": "2020-01-01T00:00:00Z"}}
    for each in running("b", 4)
]
HELD = [*running("a", 3), *pods("a", 1, **H100), *pods("b", 1, "big", **H100 | {"gpus": 2})]
CASES = {
    "full": (FULL, "WithinShare", f"enough free {GPU}", "b holds 4 (share 3)", "reclaim is off"),
    "reclaim": ([*FULL, operator("--reclaim")], "WithinShare", "no controller would replace the pods in its way"),
    "reclaim of a Job": ([*JOBS, *pods("a", 1, **H100), operator("--reclaim")], "WithinShare", "reclaim evicts"),
    "observe": ([*FULL, operator("--enforcement=observe")], "WithinShare", "the mode is observe"),
    "elsewhere": ([*running("b", 4), *pods("a", 1, schedulerName="x", **H100)], "WithinShare", "its scheduler is x"),
    "room": (pods("a", 1, said="odd. preemption: no"), "Startable", "on 2 nodes", 'last said: "odd."'),
    "held": (HELD, "Held", "room is being held for a pod of namespace b", "In its way: b/big-0"),
    "no holds": ([*HELD, operator("--hold=0")], "Startable"),
    "an old message": (pods("a", 1, said="fairshare: room is being held for a pod of namespace b"), "Startable"),
    "large": (pods("a", 1, cpu=9), "NoNode", "pools a100, h100: no node there has 9 cpu"),
    "overhead": ([*pods("x", 1, "run", nodeName="h100"), *pods("a", 1, cpu=8, **H100)], "NoNode", "less than 8 cpu"),
    "taint": ([node("t", cpu=64, taint="batch"), *pods("a", 1, cpu=9)], "NoNode", "the taint batch:NoSchedule"),
    "cordon": (
        [node("c", cpu=64, cordoned=True), *pods("a", 1, cpu=9)],
        "NoNode",
        "cordoned, being removed or not ready",
    ),
    "gate": (pods("a", 1, schedulingGates=[{"name": "x/y"}]), "Blocked", "scheduling gate x/y"),
    "volume": (pods("a", 1, said="unbound immediate PersistentVolumeClaims"), "Blocked", "its volume"),
    "unmanaged": (pods("c", 1), "Unmanaged", "no fairshare.sched/weight"),
    "near miss": (pods("a", 1, cpu="8001m"), "NoNode", "no node there has 8001m cpu"),
    "taken": ([*running("x", 4), *pods("a", 1, **H100)], "NoNode", "outside the sharing", "x holds 4 (no weight)"),
    "split": ([*OWN, *pods("a", 1, cpu=4)], "WithinShare", "split over several nodes", "its own namespace end"),
    "two shortages": ([*UNLIKE, *pods("a", 1, gpus=1)], "WithinShare", f"short of cpu or {GPU}"),
    "modest": (FULL, "WithinShare", f"uses 0 {GPU}, and its share covers all that it asks for"),
    "straddling": ([*running("b", 4), *pods("a", 1, **H100 | {"gpus": 3})], "BeyondShare", "start when others"),
    "two words": ([*FULL, operator("--enforcement", "observe")], "WithinShare", "the mode is observe"),
    "placed": (pods("a", 1, nodeName="h100"), "Placed", "node h100, in pool h100"),
}


@pytest.mark.parametrize("case", CASES)
def test_each_reason(explain, case):
    items, reason, *phrases = CASES[case]
    answer = json.loads(explain([*BASE, *items], "wait-0", "-o", "json").out)
    text = " ".join(answer["sentences"])
    assert answer["reason"] == reason
    assert [phrase for phrase in phrases if phrase not in text] == [], text


@pytest.mark.parametrize(
    ("arguments", "mend"),
    [
        (["wiat-0", "-n", "a"], "did you mean wait-0?"),
        (["wait-0", "-n", "c"], "try -n a"),
        (["wait-0"], "2 namespaces"),
        (["pod/"], "pod/NAME"),
        (["a/wait-0"], "check the kind, the name and -n"),
    ],
)
def test_a_wrong_name_gets_the_mend(explain, arguments, mend):
    assert mend in explain([*BASE, *pods("a", 1), *pods("b", 1)], *arguments, status=2).err


def test_users_text_cannot_act_on_the_terminal(explain):
    output = explain([*BASE, *pods("a", 1, said="\x1b[2J")], "wait-0").out
    assert r"\x1b[2J" in output
    assert "\x1b" not in output


def test_a_gang_that_its_job_describes_is_explained_as_one(explain):
    metadata = {"name": "j", "namespace": "a", "uid": "j", "annotations": {"fairshare.sched/gang-size": "all"}}
    members = [each | {"metadata": each["metadata"] | OF_A_JOB} for each in pods("a", 3, **H100)]
    spec = {"parallelism": 3, "template": {"spec": members[0]["spec"]}}
    job = {"apiVersion": "batch/v1", "kind": "Job", "metadata": metadata, "spec": spec, "status": {"active": 3}}
    said = explain([*BASE, *running("b", 2), *members, job], "wait-1", "-n", "a").out
    assert "its gang Job/j needs room for 3 members at once, and 2 have it" in said
