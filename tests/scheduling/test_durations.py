"""The relations that the comments in durations.py state."""

from fairshare.scheduling.durations import BINDING, EVICTION, LAG, READY, TURNS

LONGEST_BACK_OFF = 10  # kube-scheduler's default


def test_a_reservation_outlasts_the_schedulers_back_off_and_its_lag():
    assert READY.patience > max(LONGEST_BACK_OFF, LAG.scheduler)


def test_a_pod_is_woken_several_times_before_its_room_counts_as_unused():
    assert READY.wake_after + 3 * READY.wake_every < READY.patience


def test_most_of_the_time_allowed_for_a_start_is_left_after_an_answer():
    assert LAG.decision < BINDING.start / 2


def test_each_longer_variant_is_longer():
    assert BINDING.native_gang < BINDING.assumed
    assert LAG.correction < LAG.lasting_correction
    assert TURNS.shortest < TURNS.late


def test_no_back_off_starts_beyond_its_limit():
    for first, longest in (READY.unused_back_off, EVICTION.refused_back_off, EVICTION.failed_gang_back_off):
        assert 0 < first <= longest
