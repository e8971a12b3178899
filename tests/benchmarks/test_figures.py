import math

import pytest

from benchmarks.figures import Figure, growth, median, report


@pytest.mark.parametrize(
    ("value", "target", "met"),
    [
        (6, {"most": 3, "relative": True}, True),
        (7, {"most": 3, "relative": True}, False),
        (6, {"most": 3}, False),
        (1.5, {"least": 0.8, "relative": True}, False),
        (1.7, {"least": 0.8, "relative": True}, True),
        (math.inf, {"least": 0.8, "relative": True}, False),
        (6, {}, None),
    ],
)
def test_verdicts(value, target, met):
    figure = Figure("time", value, "s", 2, "peer", **target)
    assert figure.met is met
    assert ("MISSED" in str(figure)) == (met is False)


def test_ten_times_the_size_may_cost_twelve_times_as_much():
    tenth = [Figure(name, 1, "s", grows=True) for name in "ab"]
    whole = [Figure("a", 12, "s", grows=True), Figure("b", 13, "s", grows=True), Figure("c", 1, "s")]
    assert [figure.met for figure in growth(tenth, whole)] == [True, False]


def test_the_median_is_a_whole_run_and_of_two_the_worse():
    runs = [Figure("rate", *pair, least=0.95, relative=True) for pair in ((9, "/s", 10), (5, "/s", 5), (8, "/s", 16))]
    middle = median(runs)
    assert (middle.value, middle.baseline, middle.met, middle.note) == (9, 10, False, "of 0.900×, 1.000×, 0.500×")
    assert median(runs[:2]).value == 9
    assert median([Figure("time", value, "s", most=1) for value in (math.inf, 0.5)]).met is False


def test_a_report_shows_every_run_and_then_the_medians(capsys):
    medians = report(Figure(name, value, "s") for value in (3, 1, 2) for name in "ab")
    assert [(figure.name, figure.value) for figure in medians] == [("a", 2), ("b", 2)]
    singles, summary = capsys.readouterr().out.split("Medians")
    assert (singles.count(" s"), summary.count("of 3 s, 1 s, 2 s")) == (6, 2)


def test_an_earlier_commit_sets_the_target_only_where_no_worse_is_asked():
    earlier = Figure("memory", 300, "MiB")
    assert Figure("memory", 350, "MiB", most=405, no_worse=True).beside(earlier, "old").met is False
    assert Figure("memory", 350, "MiB", most=405).beside(earlier, "old").met is True
