"""The core holds up on every seed, and a seed replays exactly."""

import os
import subprocess
import sys
from collections import Counter

import pytest

from tests.faults.__main__ import main
from tests.faults.injection import KINDS
from tests.faults.simulation import simulate
from tests.faults.workload import FIRST_SEED_WITH_LIMITS, FIRST_SEED_WITH_OWNERS

QUICK_SEEDS = 12
SEEDS = 300
SEEDS_WITH_OWNERS = 36
FOUND_FAULTS = {
    357: "we evicted for a pod that the scheduler had preempted for, as the watch was late",
    508: "a nomination that the watch had yet to show ruled a node out for minutes",
    987: "a pod that was preempted for went before a gang that had begun",
    1873: "the scheduler had yet to see a pod end, and a lower priority took that room",
    2548: "a pod that passed with no decision had used up a maximum",
    4747: "a pod that was preempted for could not take room that came free sooner",
    5074: "a pod used up a maximum before the watch had shown another's victims",
    5549: "a pod left the node that it had preempted on, for room that was another's",
    6312: "a pod took a new node that its own namespace's partial gang needed",
    6785: "one refusal ended a nomination, and the victims' room went to others",
    7103: "the watch had yet to show the scheduler's victims, and their room went to others",
    7564: "priorities did not order GPU pods whose shares are measured in different resources",
    7715: "a pod passed on an old decision, while a gang of higher priority had come to fit",
    8472: "pods were evicted for room that was owed to a pod whose binding had failed",
    9104: "a gang began on the node that the scheduler had picked for a pod that we took to be elsewhere",
    9118: "a pod seemed to fit whatever others did, but only on nodes that cannot mount its volume",
    1_000_105: "the check blamed a new leader for a pod that passed while there was none",
    2_000_266: "a team's unlent room moved onto what a victim had freed for another's pod",
}


@pytest.mark.parametrize("seed", range(QUICK_SEEDS))
def test_seed(seed):
    outcome = simulate(seed)
    assert outcome.check is None, str(outcome)


def test_seeds_with_run_time_limits_pass_and_reach_backfill():
    outcomes = [simulate(FIRST_SEED_WITH_LIMITS + seed) for seed in range(QUICK_SEEDS)]
    assert not (failures := [str(each) for each in outcomes if each.check]), "\n".join(failures)
    assert sum(each.counts["pods backfilled"] for each in outcomes)


def test_seeds_with_users_owners_and_unlent_room_pass():
    outcomes = [simulate(FIRST_SEED_WITH_OWNERS + seed) for seed in range(SEEDS_WITH_OWNERS)]
    assert not (failures := [str(each) for each in outcomes if each.check]), "\n".join(failures)
    lines = [line for each in outcomes for line in each.trace]
    reached = ("which is not lent", "does not lend it", "lends it only to pods", "user a/", "to evict")
    assert [text for text in reached if not any(text in line for line in lines)] == []


@pytest.mark.parametrize("seed", FOUND_FAULTS)
def test_a_seed_that_has_found_a_rare_fault(seed):
    outcome = simulate(seed)
    assert outcome.check is None, str(outcome)


@pytest.mark.slow
def test_hundreds_of_seeds_pass_and_reach_every_fault():
    outcomes = [simulate(seed) for seed in range(QUICK_SEEDS, SEEDS)]
    assert not (failures := [str(each) for each in outcomes if each.check]), "\n".join(failures)

    counts = sum((each.counts for each in outcomes), Counter())
    states = [f"cycles with a reservation {state}" for state in ("READY", "WAITING", "EVICTING")]
    assert [name for name in (*KINDS, *states, "evictions", "gangs begun") if counts[name] < 5] == []
    # Most checks of a placement apply only to an informed decision.
    assert counts["pods let through by an informed decision"] > 10 * counts["pods let through otherwise"] > 0


@pytest.mark.slow
def test_a_seed_replays_alone_in_a_process_that_hashes_otherwise():
    seeds = range(QUICK_SEEDS)
    here = [line for seed in seeds for line in simulate(seed).trace]
    program = (
        "from tests.faults.simulation import simulate\n"
        f"traces = [simulate(seed).trace for seed in reversed({seeds})]\n"
        "print(*(line for trace in reversed(traces) for line in trace), sep='\\n')"
    )
    environment = os.environ | {"PYTHONHASHSEED": "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"}
    there = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True, check=True)
    assert there.stdout.splitlines() == here


def test_the_command_prints_a_trace(capsys):
    assert main(["--seed", "1", "--trace"]) == 0
    printed = capsys.readouterr().out
    assert "the faults have stopped" in printed
    assert "1 of 1 seeds pass" in printed
