"""Inputs that make each command print all its JSON keys, states and reasons."""

import json

from tests.dumps import namespace, node, operator, pods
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
EXPLAINED = {
    "below": ("wait-0",),
    "above": ("wait-0", "run-0"),
    "blocked": ("large-0", "gated-0"),
    "roomy": ("wait-0", "held-0"),
    "unmanaged": ("wait-0",),
}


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
    dump, problem = folder / "dump.json", folder / "problem.json"
    dump.write_text(json.dumps({"kind": "List", "items": _cluster()}))
    problem.write_text(json.dumps(PROBLEM))
    yield "plan", ("plan", "-f", dump, "--weight=below=2")
    yield "status", ("status", "-f", dump)
    for owner, names in EXPLAINED.items():
        yield from (("explain", ("explain", name, "-n", owner, "-f", dump)) for name in names)
    yield "solve", ("solve", problem)
    forms = {
        "bitbrains": (traces.bitbrains(folder / "bitbrains"), "--instants=1"),
        "google": (traces.google(folder / "google"), "--load=0.5"),
        "alibaba": (traces.alibaba(folder / "alibaba"), *SHORT),
        "cluster": (dump, *SHORT),
    }
    for form, arguments in forms.items():
        yield f"simulate {form}", ("simulate", form, *arguments, "--alpha=1")
