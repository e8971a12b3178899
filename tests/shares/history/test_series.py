from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.records import Namespace
from fairshare.reports.resampled_usage import ResampledUsage
from fairshare.shares.history import series
from fairshare.shares.history.series import Interval, extended, joined, sample_of, series_of
from tests.records import GIB, GPU, node, shape
from tests.runtime.serving.page_scenes import period_of
from tests.scheduling.test_limits import world_of

A = Owner("Namespace", "a")


def sample(now, used, owner=A):
    return Interval(now, now, {owner: 0}, ["cpu"], np.array([[[used, 1]]], dtype=np.float32))


def usage(*samples):
    grown = ()
    for each in samples:
        grown = extended(grown, sample(*each))
    return grown


def spans(intervals):
    return [(each.start, each.end, each.amounts[0, 0, 0]) for each in intervals]


def test_a_sample_and_the_record_agree_across_teams_and_models():
    nodes = [node(model, gpu=2, labels={"nvidia.com/gpu.product": model}) for model in ("A100", "H100")]
    world = world_of(nodes, Namespace("a", team="t"), Namespace("b", team="t"))
    world.add("a", shape(0.5, gpu=1, memory=2), 4)
    world.run().add("b", shape(0.5, gpu=1, memory=2), 4)
    (recorded,), live = series_of([period_of(world, 0, 600)]), sample_of(world.plan, 600)
    assert (recorded.rows, recorded.resources) == (live.rows, ["cpu", "memory", GPU])
    assert recorded.amounts == pytest.approx(live.amounts, rel=1e-4)
    assert live.amounts[live.rows[A]] == pytest.approx(np.array([[2, 1], [8 * GIB, 4 * GIB], [4, 2]]), rel=1e-4)


def test_no_change_takes_no_room_and_a_silence_leaves_a_gap():
    grown = usage((0, 1), (5, 1), (10, 2), (15, 2), (200, 2), (205, 2))
    assert spans(grown) == [(0, 10, 1), (10, 15, 2), (200, 205, 2)]
    used = ResampledUsage(grown, [A], 205, 3600).of(A)["cpu"][:, 0]
    assert (used[0], used[-1]) == (1, 2) and np.isnan(used[10:110]).all()


def test_a_clock_that_is_set_back():
    assert spans(usage((0, 1), (20, 2), (40, 3), (10, 4), (15, 4))) == [(0, 10, 1), (10, 15, 4)]


def test_it_keeps_an_hour_or_as_much_as_fits(monkeypatch):
    changes = [(now, now) for now in range(0, 7200, 50)]
    assert usage(*changes)[0].start == 7150 - 3600
    monkeypatch.setattr(series, "MOST_NUMBERS", 20)
    assert [each.start for each in usage(*changes)] == list(range(6700, 7200, 50))


def test_the_recent_part_replaces_the_record_where_both_exist():
    recorded = usage((0, 1), (60, 1), (120, 1))
    assert spans(joined(recorded, usage((100, 5), (130, 5)))) == [(0, 100, 1), (100, 130, 5)]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(1, 60), st.integers(1, 9), st.sampled_from("ab")), min_size=1, max_size=20))
def test_even_steps_keep_each_owners_total(parts):
    parts = [(60, 1, "a"), (60, 1, "b"), *parts]
    starts = np.cumsum([0, *(seconds for seconds, _, _ in parts)]).tolist()
    samples = [(at, used, Owner("Namespace", name)) for at, (_, used, name) in zip(starts, parts, strict=False)]
    resampled = ResampledUsage(usage(*samples, (starts[-1], 0)), [A], starts[-1], 3600)
    total = sum(seconds * used for seconds, used, name in parts if name == "a")
    assert resampled.of(A)["cpu"][:, 0].mean() * starts[-1] == pytest.approx(total)


def test_only_an_average_over_more_than_a_step_is_marked():
    (steady,) = usage((0, 1), (60, 1))
    short, long = (
        replace(steady, start=60, end=65, averaged_over=5),
        replace(steady, start=65, end=665, averaged_over=600),
    )
    series = joined((steady, short, long), usage((100, 5), *((at, 5) for at in range(150, 1201, 50))))
    assert ResampledUsage(series, [A], 1200, 1200).averaged_over.tolist() == [0] * 6 + [600] * 4 + [0] * 110
