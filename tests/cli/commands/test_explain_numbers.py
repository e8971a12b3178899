"""What `explain` says of shares, minimums and maximums."""

import json
import random
import re

import pytest

from fairshare.cluster.objects.quantity import parse_amount
from tests.cli.commands.test_teams import namespace, team
from tests.dumps import node, operator, pods, runner


@pytest.mark.parametrize(
    ("spec", "waiting", "expected"),
    [
        ({}, 1, "That team uses 0 cpu, and its share covers all that it asks for."),
        ({}, 12, "That team uses 0 of its share of 6 cpu."),
        (
            {"minimum": [{"resources": {"cpu": 10}}]},
            8,
            "it asks for. Team lab's minimum of 10 cpu raises its share, as far as its pods ask for it.",
        ),
        (
            {"maximum": [{"resources": {"cpu": 2}}]},
            12,
            "That team uses 0 of its share of 2 cpu. Team lab's maximum of 2 cpu caps its share.",
        ),
    ],
)
def test_what_is_said_of_the_team(tmp_path, capsys, spec, waiting, expected):
    full = [node("n", cpu=12), operator(), namespace("b", weight="1"), *pods("b", 12, "run", nodeName="n")]
    items = [*full, team("lab", **spec), namespace("a", team="lab"), *pods("a", waiting)]
    assert expected in runner(tmp_path, capsys, "explain")(items, "wait-0", "-n", "a").out


@pytest.mark.parametrize("waiting", [1, 3, 8, 12])
def test_a_team_that_uses_none_of_its_minimum_is_told_one_share(tmp_path, capsys, waiting):
    full = [node("n", cpu=24), operator(), namespace("b", weight="9"), *pods("b", 24, "run", nodeName="n")]
    items = [*full, team("lab", minimum=[{"resources": {"cpu": 8}}]), namespace("a", team="lab"), *pods("a", waiting)]
    text = runner(tmp_path, capsys, "explain")(items, "wait-0", "-n", "a").out
    assert re.findall(r"share of (?:up to )?(\S+)", text) == ["8", "8"] * (waiting > 8)
    assert text.count("its share covers all that it asks for") == 2 * (waiting <= 8)


@pytest.mark.parametrize("seed", range(12))
def test_a_namespaces_share_is_the_one_that_plan_prints(tmp_path, capsys, seed):
    """Two full nodes. Namespace A has pods that take either, and pods that need the first."""
    rng, on_x = random.Random(seed), {"nodeSelector": {"rack": "x"}}
    items = [operator(), namespace("a", weight="1"), namespace("b", weight=str(rng.randint(1, 3)))]
    for name in "xy":
        own = rng.randint(0, 8)
        items += [node(name, labels={"rack": name}), *pods("a", own, name, nodeName=name)]
        items += pods("b", 8 - own, name, nodeName=name)
    items += [*pods("a", 1, "picky", **on_x), *pods("a", rng.randint(1, 9), "any"), *pods("b", 9)]
    a, _ = json.loads(runner(tmp_path, capsys, "plan")(items, "-o", "json").out)["namespaces"]
    in_pool = {each["pool"]: each["share"]["cpu"] for each in a["pools"]}
    for pod in ("picky-0", "any-0"):
        text = runner(tmp_path, capsys, "explain")(items, pod, "-n", "a").out
        found = re.search(r"Namespace a uses (\S+) of its share of (\S+) cpu(?: in pool (\S+))?, so", text)
        if found is None:
            assert "its share covers all that it asks for" in text
            continue
        used, share, pool = found.groups()
        assert parse_amount("cpu", share) / 1000 == pytest.approx(
            in_pool[pool] if pool else a["share"]["cpu"], abs=0.01
        )
        assert pool or int(used) == a["running"].get("cpu", 0)
