import math

import pytest

from tests.records import GPU, team

NINE, FIVE = "1970-01-01T09:00:00Z", "1970-01-01T17:00:00Z"
HOUR = 3600


def gpus(amount, start=None, until=None, **more):
    return {"resources": {GPU: amount}, "from": start, "until": until} | more


def amounts(read, hour):
    return [bound.amount for bound in read.at(hour * HOUR).bounds]


@pytest.mark.parametrize("side", ["minimum", "maximum"])
@pytest.mark.parametrize("dated", [2, 8])
def test_an_entry_replaces_the_lasting_one_between_its_times(side, dated):
    read = team("t", **{side: [gpus(4), gpus(dated, NINE, FIVE)]})
    assert [amounts(read, hour) for hour in (8.999, 9, 16.999, 17)] == [[4], [dated], [dated], [4]]
    assert [read.at(hour * HOUR).next_change for hour in (0, 9, 17)] == [9 * HOUR, 17 * HOUR, math.inf]
    assert not read.at(12 * HOUR).problems


def test_one_entry_may_follow_another_and_other_nodes_keep_theirs():
    read = team("t", maximum=[gpus(1, until=NINE), gpus(2, NINE), gpus(5, nodeSelector={"gpu": "h100"})])
    assert (amounts(read, 8), amounts(read, 9), read.at(9 * HOUR).problems) == ([1, 5], [2, 5], ())


def test_the_lower_of_two_that_overlap_applies():
    read = team("t", minimum=[gpus(8, NINE), gpus(6, until=FIVE)])
    assert [amounts(read, hour) for hour in (8, 12, 18)] == [[6], [6], [8]]
    assert [len(read.at(hour * HOUR).problems) for hour in (8, 12, 18)] == [0, 1, 0]


def test_a_team_is_read_as_it_stands_now():
    read = team("t", minimum=[gpus(1, until=NINE), gpus(2, NINE, "9000-01-01T00:00:00Z")])
    assert [bound.amount for bound in read.bounds] == [2]


@pytest.mark.parametrize(
    ("start", "until", "named"), [("monday", FIVE, "monday"), (NINE, 17, "17"), (FIVE, NINE, NINE)]
)
def test_a_bad_time_is_named_and_the_other_entries_count(start, until, named):
    read = team("t", weight=2, minimum=[gpus(4), gpus(8, start, until)])
    ((reason, message),) = read.problems
    assert (reason, named in message, amounts(read, 12), read.weight) == ("InvalidTime", True, [4], 2)


def test_a_bad_amount_is_named_before_its_time_comes():
    ((_, message),) = team("t", minimum=[gpus("lots", NINE)]).at(0).problems
    assert "'lots'" in message
