"""Each check catches a fault that is planted in the core."""

from dataclasses import replace

import pytest

from fairshare.runtime.writing.pod_batches import PodBatches
from fairshare.scheduling import cycle
from fairshare.scheduling.extender import adapter
from fairshare.scheduling.extender.filter import Answer
from fairshare.scheduling.extender.waking import Waking
from fairshare.scheduling.history import History
from fairshare.scheduling.preemption.preemptor import Preemptor
from fairshare.scheduling.queues import order
from fairshare.scheduling.reservation import State
from fairshare.scheduling.starting_point import StartingPoint
from tests.faults.__main__ import main
from tests.faults.simulation import simulate

MOST_SEEDS = 300


def wrap(monkeypatch, owner, name, wrapper):
    real = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args, **keywords: wrapper(real, *args, **keywords))


def cycle_ignores_assumed_pods(monkeypatch):
    def init(real, start, nodes, history, *rest):
        real(start, nodes, replace(history, assumed={}), *rest)

    wrap(monkeypatch, StartingPoint, "__init__", init)


def pods_are_not_assumed(monkeypatch):
    monkeypatch.setattr(adapter.Adapter, "_assume", lambda *_: None)


def members_pass_without_a_reservation(monkeypatch):
    def filter_nodes(real, decision, pod, names):
        return Answer(names[:1], node=names[0]) if pod.gang else real(decision, pod, names)

    wrap(monkeypatch, adapter, "filter_nodes", filter_nodes)


def a_begun_gang_has_no_reservation(monkeypatch):
    def open_entries(real, self):
        return [queued for queued in real(self) if not queued.started]

    wrap(monkeypatch, cycle._Cycle, "open_entries", open_entries)


def partial_starts_are_not_undone(monkeypatch):
    monkeypatch.setattr(cycle, "partial_starts", lambda *_: ())


def the_victims_room_is_not_reserved(monkeypatch):
    """Only the cycle that names the victims reserves it."""

    def decided(real, history, *rest):
        real(history, *rest)
        history.held = {}

    def reserve(real, *args):
        reservation = real(*args)
        return reservation if reservation and reservation.state is State.EVICTING else None

    wrap(monkeypatch, History, "decided", decided)
    wrap(monkeypatch, Preemptor, "reserve", reserve)


def a_queue_is_served_from_its_end(monkeypatch):
    monkeypatch.setattr(order, "_head", lambda queue, standings: (order.order_key(queue[-1], standings), queue[-1]))


def a_table_is_not_pruned(monkeypatch):
    def forget(real, history, *rest):
        evicting = history.evicting
        real(history, *rest)
        history.evicting = evicting

    wrap(monkeypatch, History, "_forget_what_is_gone", forget)


def pods_are_not_woken(monkeypatch):
    wrap(monkeypatch, Waking, "due", lambda real, *args: real(*args)[:0])


def a_gate_is_tried_only_once(monkeypatch):
    def lift(real, lifter, pods):
        tried = vars(lifter).setdefault("tried", set())
        new = [pod for pod in pods if pod.uid not in tried]
        tried.update(pod.uid for pod in new)
        return real(lifter, new)

    wrap(monkeypatch, PodBatches, "send", lift)


PLANTED = {
    cycle_ignores_assumed_pods: "node",
    pods_are_not_assumed: "maximum",
    members_pass_without_a_reservation: "gang begins whole",
    a_begun_gang_has_no_reservation: "gang keeps its nodes",
    partial_starts_are_not_undone: "partial gang",
    the_victims_room_is_not_reserved: "eviction",
    a_queue_is_served_from_its_end: "priority",
    a_table_is_not_pruned: "history",
    pods_are_not_woken: "progress",
    a_gate_is_tried_only_once: "progress",
}


@pytest.mark.slow
@pytest.mark.parametrize(("plant", "check"), PLANTED.items(), ids=[plant.__name__ for plant in PLANTED])
def test_a_planted_fault_fails_its_check(plant, check):
    with pytest.MonkeyPatch.context() as monkeypatch:
        plant(monkeypatch)
        seed = next((seed for seed in range(MOST_SEEDS) if simulate(seed).check == check), None)
    assert seed is not None
    assert simulate(seed).check is None, "it must be the planted fault that fails"


def test_the_command_names_a_seed_that_fails(monkeypatch, capsys):
    monkeypatch.setattr(History, "expire", lambda *_: 1 / 0)
    assert main(["--seeds", "1", "--first-seed", "7"]) == 1
    printed = capsys.readouterr().out
    assert "seed 7 fails the check 'crash'" in printed
    assert "python -m tests.faults --seed 7 --trace" in printed
