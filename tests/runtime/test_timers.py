"""The relations that the comments in timers.py state."""

from fairshare.kube.timeouts import REQUESTS
from fairshare.runtime.serving.callers import MOST_AT_ONCE
from fairshare.runtime.timers import (
    CALLS,
    CYCLES,
    GATEKEEPER,
    KOPF,
    LEASES,
    PACING,
    PLANS,
    QUOTAS,
    REVIEWS,
    WATCHES,
    WRITES,
)
from fairshare.scheduling.durations import LAG

SCHEDULER_TIMEOUT, PROMETHEUS_TIMEOUT, WEBHOOK_TIMEOUT = 1, 10, 10  # the last two are their defaults


def test_a_leaders_last_write_ends_before_a_standby_takes_over():
    assert LEASES.lead + WRITES.timeout < LEASES.duration


def test_a_leader_outlasts_one_renewal_that_times_out():
    assert LEASES.renew + REQUESTS.lease < LEASES.lead


def test_the_gatekeeper_leaves_a_standby_time_to_take_over():
    assert GATEKEEPER.patience > 2 * LEASES.duration
    assert GATEKEEPER.patience - GATEKEEPER.longest_gap > LEASES.duration  # even after an outage


def test_the_gatekeeper_hears_which_webhook_hangs():
    assert GATEKEEPER.patch > WEBHOOK_TIMEOUT


def test_the_view_outlasts_one_silent_watch():
    assert WATCHES.length < WATCHES.silence < WATCHES.stale - WATCHES.length


def test_kopf_is_not_restarted_while_it_merely_waits_for_an_answer():
    assert KOPF.stuck > max(KOPF.request, WATCHES.silence) + KOPF.retry


def test_a_plan_comes_while_pods_are_still_kept_off_a_new_node():
    assert PLANS.nodes_quiet < PLANS.nodes_patience < LAG.new_node


def test_a_decision_stays_in_force_between_cycles():
    assert CYCLES.good_for > 5 * max(CYCLES.every, CYCLES.standby, CYCLES.longest_rest, PACING.idle)


def test_a_standby_can_give_up_on_the_leader_and_still_answer_in_time():
    assert CALLS.hand_over < CALLS.forward
    assert CALLS.forward + 2 * WATCHES.lag < SCHEDULER_TIMEOUT  # it may wait once for an owner, and once for room


def test_a_held_pod_sees_its_quota_change_and_a_standby_waits_for_that():
    assert 2 * QUOTAS.in_flight < CALLS.hold < CALLS.relay - WATCHES.lag


def test_a_write_is_not_repeated_while_it_may_still_be_on_its_way():
    assert WRITES.echo > WRITES.timeout


def test_a_controller_is_woken_before_it_counts_as_stalled():
    assert QUOTAS.wake_controller + WRITES.timeout < QUOTAS.stalled_controller


def test_reviews_end_before_prometheus_gives_up_and_bad_tokens_cost_few():
    assert REVIEWS.timeout < PROMETHEUS_TIMEOUT
    assert MOST_AT_ONCE / REVIEWS.after_refusal <= 20
