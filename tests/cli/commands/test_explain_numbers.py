"""What `explain` says of a team: its share where that limits it, and what its minimum or maximum does."""

import pytest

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
