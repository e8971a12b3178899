"""Inputs that make each command print all its JSON keys, states and reasons."""

import json

from tests.dumps import GPU, namespace, node, operator, pods
from tests.simulation import traces

H100 = {"gpus": 1, "select": {"gpu": "h100"}}
SHORT = ("--hours=0.05", "--step=30")
PROBLEM = {
    "pools": [
        {"name": "p", "capacity": {"cpu": 4}, "count": 2, "alpha": 2, "utility_a": 1, "utility_b": 0, "divisible": True}
    ],
    "tenants": [
        {"name": "t", "weight": 2, "workloads": [{"name": "w", "request": {"cpu": 1}, "pools": ["p"], "max": 3}]}
    ],
}
TEAMS_PROBLEM = {
    "pools": [{"name": "p", "capacity": {"cpu": 8}}],
    "teams": [{"name": "top", "maximum": {"cpu": 6}}, {"name": "x", "parent": "top", "weight": 2}],
    "tenants": [
        {
            "name": "t",
            "team": "x",
            "minimum": [{"resources": {"cpu": 9}, "pools": ["p"]}],
            "workloads": [{"name": "w", "request": {"cpu": 1}}],
        }
    ],
}
EXPLAINED = {
    "below": ("wait-0",),
    "above": ("wait-0", "run-0"),
    "blocked": ("large-0", "gated-0"),
    "roomy": ("wait-0", "held-0"),
    "small": ("wait-0",),
    "unmanaged": ("wait-0",),
    "capped": ("wait-0",),
    "gangs": ("few-0", "large-0", "fits-0"),
}


def _annotated(obj, **ours):
    annotations = {f"fairshare.sched/{key.replace('_', '-')}": value for key, value in ours.items()}
    return obj | {"metadata": obj["metadata"] | {"annotations": obj["metadata"].get("annotations", {}) | annotations}}


def _team(name, **spec):
    return {"apiVersion": "fairshare.sched/v1alpha1", "kind": "Team", "metadata": {"name": name}, "spec": spec}


def _gang(name, count, size):
    members = pods("gangs", count, name, select={"size": "gangs"})
    return [_annotated(pod, gang=name, gang_size=str(size)) for pod in members]


def _teams_and_gangs():
    """A maximum that binds, a minimum that shrinks, and gangs that are incomplete, too large and able to start."""
    held = {"size": "held"}
    teams = {"size": "teams"}
    return [
        node("teams", cpu=8, labels=teams),
        node("gangs", cpu=4, labels={"size": "gangs"}),
        _team("top", weight=2),
        _team("x", parent="top", maximum=[{"resources": {"cpu": 2}, "nodeSelector": teams}]),
        _team("y", minimum=[{"resources": {GPU: 99}}]),
        _annotated(namespace("capped"), team="x"),
        _annotated(namespace("promised"), team="y", minimum=f"{GPU}=50"),
        namespace("gangs"),
        *pods("capped", 2, "run", nodeName="teams", select=teams),
        *pods("capped", 2, select=teams, schedulingGates=[{"name": "fairshare.sched/queue"}]),
        *pods("promised", 1, "run", nodeName="teams", select=teams),
        *_gang("few", 1, size=2),
        *_gang("large", 5, size=5),
        *_gang("fits", 2, size=2),
        node("held", cpu=4, labels=held),
        *map(namespace, ("small", "big")),
        *pods("small", 3, "run", nodeName="held", select=held),
        *pods("small", 1, select=held),
        *pods("big", 1, cpu=2, select=held),
    ]


def _cluster_for_advice():
    """A node to add, one to give up, GPUs that lack CPUs, and a namespace that could accept another model."""
    a100, h100 = ({"nvidia.com/gpu.product": model} for model in ("A100", "H100"))
    return [
        node("a100", cpu=16, gpus=4, labels=a100),
        node("h100", cpu=2, gpus=4, labels=h100),
        node("unused", taint="unused"),
        operator(),
        namespace("picky"),
        *pods("picky", 2, "run", nodeName="h100", gpus=1, select=h100),
        *pods("picky", 8, gpus=1, select=h100),
    ]


def _cluster():
    """A namespace in each state."""
    held = "fairshare: room is being held for a pod of namespace below"
    return [
        node("h100", gpus=4, labels={"gpu": "h100"}),
        node("small", cpu=2, labels={"size": "small"}),
        node("spare", cpu=16),
        operator(),
        *map(namespace, ("below", "above", "at", "blocked", "roomy", "satisfied", "idle")),
        *pods("above", 4, "run", nodeName="h100", **H100),
        *pods("above", 1, **H100),
        *pods("below", 4, **H100),
        *pods("at", 2, "run", nodeName="small", select={"size": "small"}),
        *pods("at", 2, select={"size": "small"}),
        *pods("blocked", 1, "large", cpu=99),
        *pods("blocked", 1, "gated", schedulingGates=[{"name": "example.com/gate"}]),
        *pods("roomy", 1),
        *pods("roomy", 1, "held", said=held),
        *pods("satisfied", 1, "run", nodeName="spare"),
        *pods("unmanaged", 1),
    ]


def invocations(folder):
    """Pairs of a label and a command's arguments."""

    def written(name, content):
        (folder / name).write_text(json.dumps(content))
        return folder / name

    plain = written("plain.json", {"kind": "List", "items": _cluster()})
    dump = written("dump.json", {"kind": "List", "items": _cluster() + _teams_and_gangs()})
    advised = written("advised.json", {"kind": "List", "items": _cluster_for_advice()})
    yield "plan", ("plan", "-f", dump, "--weight=below=2")
    yield "plan", ("plan", "-f", advised, "--add=H100=1", "--remove=A100=1")
    yield "advise", ("advise", "-f", advised, "--cost=H100=5", "--cost=A100=2", "--cost=8cpu-256Gi=1")
    yield "status", ("status", "-f", dump)
    for owner, names in EXPLAINED.items():
        yield from (("explain", ("explain", name, "-n", owner, "-f", dump)) for name in names)
    yield "solve", ("solve", written("problem.json", PROBLEM))
    yield "solve", ("solve", written("teams.json", TEAMS_PROBLEM))
    forms = {
        "bitbrains": (traces.bitbrains(folder / "bitbrains"), "--instants=1"),
        "google": (traces.google(folder / "google"), "--load=0.5"),
        "alibaba": (traces.alibaba(folder / "alibaba"), *SHORT),
        "cluster": (plain, *SHORT),
    }
    yield "simulate alibaba", ("simulate", "alibaba", *forms["alibaba"], "--alpha=1", "--gangs=0.5")
    for form, arguments in forms.items():
        yield f"simulate {form}", ("simulate", form, *arguments, "--alpha=1")
