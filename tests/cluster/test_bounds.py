import pytest

from fairshare.cluster.named_bounds import MOST_BOUNDS, read_annotations
from fairshare.cluster.objects.annotations import parse_duration
from fairshare.errors import InputError
from tests.records import GPU, team


def read(minimum=None, maximum=None):
    bounds, problems = read_annotations("a", minimum, maximum)
    return [str(bound) for bound in bounds], problems


@pytest.mark.parametrize("written", [f"cpu=1.5,{GPU}=4", f" {GPU} = 4 , cpu=1500m, ", f"cpu=1.5\r\n{GPU}=4\r\n"])
def test_an_annotation_may_be_written_loosely(written):
    assert read(written) == (["minimum of 1500m cpu", f"minimum of 4 {GPU}"], ())


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("memory=4GB", "memory: '4GB' is not a quantity"),
        ("memory=-1", "is negative"),
        ("memory", "memory: '' is not a quantity"),
        ("=4", "'' is not a resource"),
        ("memory: 4Gi", "'memory: 4Gi' is not a resource"),
        ("<b>" * 10_000 + "=1", "is not a resource"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_amount_is_named_and_the_others_apply(entry, cause):
    bounds, (problem,) = read(maximum=f"cpu=2,{entry}")
    assert bounds == ["maximum of 2 cpu"]
    assert cause in problem and len(problem) < 200


def test_a_maximum_of_zero_counts_and_the_lower_of_two_applies():
    bounds, (problem,) = read(f"{GPU}=0", f"{GPU}=0,cpu=4,cpu=2")
    assert bounds == ["maximum of 2 cpu", f"maximum of 0 {GPU}"]
    assert "twice" in problem


def test_there_is_a_limit_on_the_number_of_amounts():
    bounds, (problem,) = read(",".join(f"example.com/r{index}=1" for index in range(5000)))
    assert len(bounds) == MOST_BOUNDS and f"first {MOST_BOUNDS}" in problem


@pytest.mark.parametrize(("on_least", "on_most", "left"), [({}, {}, 2), ({"m": "x"}, {}, 2), ({}, {"m": "x"}, 8)])
def test_a_minimum_is_lowered_to_a_maximum_that_covers_its_nodes(on_least, on_most, left):
    read = team(
        "t",
        minimum=[{"resources": {GPU: 8}, "nodeSelector": on_least}],
        maximum=[{"resources": {GPU: 2}, "nodeSelector": on_most}],
    )
    assert [bound.amount for bound in read.bounds] == [left, 2]
    assert ["is above the maximum" in message for _, message in read.problems] == [True] * (left == 2)


@pytest.mark.parametrize("value", [None, True, [1], {"a": 1}, "lots"])
def test_whatever_the_api_server_lets_into_a_team_is_read(value):
    read = team("t", weight=0, parent="No Name", maximum=[{"resources": {"cpu": 0.5, GPU: value}}])
    assert (read.weight, read.parent, [str(bound) for bound in read.bounds]) == (1, None, ["maximum of 500m cpu"])
    assert [reason for reason, _ in read.problems] == ["InvalidLimit", "InvalidWeight", "InvalidParent"]


def test_an_entry_whose_resources_are_misspelt_is_named():
    ((_, message),) = team("t", maximum=[{"resource": {"cpu": 1}}]).problems
    assert "no `resources`" in message


def test_durations():
    assert [parse_duration(text) for text in ("30s", "1h30m", " 1.5d", "2w")] == [30, 5400, 129_600, 1_209_600]
    for text in ("", "7", "0s", "-1d", "1y", "9" * 50 + "d", "7 days"):
        with pytest.raises(InputError, match="is not a time"):
            parse_duration(text)
