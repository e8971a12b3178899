import numpy as np
import pytest

from fairshare.errors import InputError
from fairshare.simulation.paper import google
from fairshare.simulation.traces.google_trace import GoogleTrace, read_trace
from tests.simulation.traces import event_row, excerpt_row, job_row, usage_row, write

SUBMIT, SCHEDULE, EVICT, FINISH, UPDATE = 0, 1, 2, 4, 8
EVENTS = [
    (0, 1, 0, SUBMIT, 0.5, 0.25, 0),
    (10, 1, 0, SCHEDULE, 0.5, 0.25, 0),
    (50, 2, 0, EVICT, 0.1, 0.2, 3),  # ran since before the trace
    (100, 2, 0, SUBMIT, 0.1, 0.2, 3),
    (200, 2, 0, UPDATE, 0.2, 0.2, 3),
    (400, 1, 0, FINISH, 0.5, 0.25, 0),
    (450, 1, 0, FINISH, 0.5, 0.25, 0),
]
WORK = np.array([[[150, 75], [5 + 10 + 20, 50]], [[50, 25], [30, 30]]])


@pytest.mark.parametrize("order", [1, -1])
def test_an_excerpt_counts_each_task_once_while_it_lives(tmp_path, order):
    trace = read_trace(write(tmp_path / "events.txt", [excerpt_row(*event) for event in EVENTS[::order]]), hours=1)
    assert trace.work == pytest.approx(WORK)
    assert trace.seconds.tolist() == [300, 150]
    assert trace.scheduling_class.tolist() == [0, 3]


def test_published_events_read_like_the_excerpt(tmp_path):
    rows = [event_row(time and time + 600, *rest) for time, *rest in EVENTS]
    write(tmp_path / "task_events/part-00000-of-00002.csv.gz", rows[:3])
    write(tmp_path / "task_events/part-00001-of-00002.csv.gz", [*rows[3:], event_row(2**63 / 1e6, 2, 0, 5, "", "")])
    assert read_trace(tmp_path, hours=1).work == pytest.approx(WORK)
    assert read_trace(tmp_path, hours=300 / 3600).work == pytest.approx(WORK[:1])


def test_usage_is_preferred_to_requests_and_takes_classes_from_events(tmp_path):
    usage = [usage_row(600, 900, 1, 0, 0.1, 0.2), usage_row(600, 750, 1, 1, 0.1, 0.2), usage_row(900, 930, 2, 0, 1, 0)]
    file = write(tmp_path / "task_usage/part-00000-of-00500.csv.gz", usage)
    assert "class of 2 jobs" in read_trace(file, hours=1).warnings[0]
    write(tmp_path / "task_events/part-00000-of-00500.csv", [event_row(0, 1, 0, SUBMIT, 0.9, 0.9)])
    write(tmp_path / "job_events/part-00000-of-00500.csv", [job_row(0, 1, 2), job_row(800, 2, 1)])
    trace = read_trace(tmp_path, hours=1)
    assert trace.work == pytest.approx(np.array([[[45, 90], [0, 0]], [[0, 0], [30, 0]]]))
    assert (trace.scheduling_class.tolist(), trace.warnings) == ([2, 1], [])


def test_a_separator_at_the_end_of_each_line_changes_nothing(tmp_path):
    file = write(tmp_path / "usage.csv", [usage_row(600, 900, 1, 0, 0.1, 0.2) + ","])
    assert read_trace(file, hours=1).work == pytest.approx(np.array([[[30, 60]]]))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["1,2,3"], "does not start with a row of Google's"),
        ([job_row(0, 1, 2)], "holds no demands"),
        ([excerpt_row(0, 1, 0, 9, 1, 1)], "line 1: the event type is 9"),
        ([excerpt_row(0, 1, 0, 0, 0, 0), excerpt_row(9, 1, 0, 4, 0, 0)], "no job demands"),
        ([excerpt_row(0, 1, 0, 0, 1, 1), "5 1 0 -1"], "line 2: it has 4 fields"),
    ],
)
def test_a_bad_trace_is_refused(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        read_trace(write(tmp_path / "trace.txt", rows), hours=1)


def replay(work, classes):
    trace = GoogleTrace(np.array(work, dtype=float), np.full(len(work), 300.0), np.array(classes, dtype=float), [])
    return google.simulate(trace, load=100, alphas=[1, np.inf], seed=0, progress=lambda _: None).mechanisms


def test_room_is_reallocated_when_a_job_ends():
    # Classes A and B serve 40.5 quanta a second. The short job has half of that, and then the long one has it all.
    for figures in replay([[[0.5, 0.5], [4049.5, 4049.5]]], [0, 0]).values():
        assert figures["utilizationByClass"]["A+B/cpu"] == pytest.approx(100 / 300, rel=1e-4)
        assert figures["utilizationReserved"] == {"cpu": 0, "memory": 0}
        assert figures["quantumDelaySeconds"] == pytest.approx({"mean": 2 / 40.5, "sd": 0}, rel=1e-4)


def test_unfinished_work_carries_over_and_sensitive_jobs_use_every_class():
    for figures in replay([[[64 * 450, 0]], [[0, 0]]], [3]).values():
        assert figures["utilization"] == pytest.approx({"cpu": 0.75, "memory": 0}, rel=1e-4)
        assert figures["quantumDelaySeconds"] == {"mean": None, "sd": None}


def test_jobs_are_drawn_until_the_load_is_reached():
    trace = GoogleTrace(np.full((1, 40, 2), [64 * 30.0, 1]), np.array([300.0]), np.zeros(40), [])
    run = google.simulate(trace, load=1.45, alphas=[1], seed=0, progress=lambda _: None)
    assert (run.workload["jobs"], run.workload["load"]) == (15, pytest.approx(1.5))


def test_an_excerpt_with_a_separator_at_each_end_is_not_taken_for_task_events(tmp_path):
    rows = [",".join(excerpt_row(*event).split()) + "," for event in EVENTS]
    assert read_trace(write(tmp_path / "events.csv", rows), hours=1).work == pytest.approx(WORK)
