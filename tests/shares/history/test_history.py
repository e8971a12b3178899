import gzip
import json
import random
from dataclasses import replace

import numpy as np
import pytest

from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.records import Namespace
from fairshare.reports.resource_hours import usage_rows
from fairshare.shares.history import stored
from fairshare.shares.history.record import KEPT_SECONDS, OUTAGE_SECONDS, Period, UsageRecord, between, thinned
from fairshare.shares.history.sampling import sampling
from fairshare.shares.history.table import MEASURES, Member, Table
from tests.records import GPU, node, shape, team
from tests.scheduling.test_limits import capped, world_of

HOUR, DAY = 3600, 86400
MODEL = "nvidia.com/gpu.product"
VERSION_1 = {
    "version": 1,
    "at": 7200,
    "rates": {
        "owners": {"team/t": "", "namespace/a": "t"},
        "columns": [["cpu", ""]],
        "values": [2, 2, 2, 2, 1, 1, 1, 1, 0, 0],
    },
    "parts": {"team/t": 1, "namespace/a": 1},
    "past": {"team/t": 0.5, "namespace/a": 0.5},
    "periods": [
        {
            "start": 0,
            "end": 7200,
            "merged": False,
            "hours": {"owners": {"namespace/a": ""}, "columns": [["cpu", ""]], "values": [5, 4, 3, 2, 1]},
        }
    ],
}
EMPTY = json.loads(gzip.decompress(stored.encode(UsageRecord())))


def packed(document):
    return gzip.compress(json.dumps(document).encode())


def observed(record, world, now, half_life=None, prices=None):
    world.replan()
    *_, rates = sampling(world.plan, world.state, prices)
    return replace(record.until(now, half_life), rates=rates)


def hours(record, by, resource="cpu"):
    rows = (row for row in usage_rows(record.periods, by) if row["resource"] == resource)
    key, measures = by.replace("subtotal", "team"), MEASURES[:5]
    return {(row[key], row["model"]) if row["model"] else row[key]: [row[each] for each in measures] for row in rows}


def test_hours_are_counted_by_model_and_a_team_lends_to_its_own_first():
    nodes = [node(model, gpu=4, labels={MODEL: model}) for model in ("A100", "H100")]
    world = world_of(nodes, Namespace("a", team="t"), Namespace("b", team="t"), Namespace("c", weight="1"))
    world.add("a", shape(gpu=1), 3, node="H100")
    record = observed(UsageRecord(), world, HOUR).until(3 * HOUR, None)
    without_share = {key: [used, *rest] for key, (used, _, *rest) in hours(record, "namespace", GPU).items()}
    assert {name: without_share[name, "H100"] for name in "abc"} == {
        "a": [6, 2, 4, 0],
        "b": [0, 2, 0, 2],
        "c": [0, 4, 0, 2],
    }
    assert without_share["a", "A100"] == [0, 2, 0, 0]
    assert hours(record, "team", GPU)["t", "H100"][2:] == [4, 2, 0]


def test_dues_follow_minimums_and_maximums():
    limited = Namespace("a", minimum="cpu=6"), Namespace("b", team="t"), Namespace("c", weight="1")
    record = observed(UsageRecord(), world_of([node("n", 10)], capped("t", {"cpu": 1}), *limited), 1).until(
        1 + HOUR, None
    )
    assert {name: row[2] for name, row in hours(record, "namespace").items()} == {"a": 6, "b": 1, "c": 3}


@pytest.mark.parametrize("seed", range(10))
def test_all_that_is_borrowed_is_lent_and_teams_add_up(seed):
    rng = random.Random(seed)
    teams = [
        team(f"t{n}", weight=rng.randint(1, 4), parent=f"t{rng.randrange(n)}" if n > 1 else None) for n in range(5)
    ]
    members = [
        Namespace(
            f"n{n}", weight="1", team=rng.choice([None, *(t.name for t in teams)]), minimum=rng.choice([None, "cpu=9"])
        )
        for n in range(8)
    ]
    world = world_of([node("n", 40)], *teams, *members)
    for member in members:
        world.add(member.name, shape(1), rng.choice([0, 1, 5]), node="n")
    record = observed(UsageRecord(), world, 1).until(1 + HOUR, None)
    used, _, due, borrowed, lent = np.sum(list(hours(record, "namespace").values()), axis=0)
    assert (used, due, lent) == pytest.approx((len(world.bound()), 40, borrowed), rel=1e-3)
    for name, row in hours(record, "subtotal").items():
        below = [
            each
            for by in ("subtotal", "namespace")
            for each in usage_rows(record.periods, by)
            if each["resource"] == "cpu"
        ]
        children = [each for each in below if each["parent" if "parent" in each else "team"] == name]
        assert sum(each["lent"] - each["borrowed"] for each in children) == pytest.approx(row[4] - row[3], abs=1e-2)


@pytest.mark.parametrize(
    ("weight", "minimum", "first", "last"), [(1, None, 4, 6), (1, "cpu=5", 5, 6), (3, None, 7.714, 9)]
)
def test_who_had_the_cluster_gets_less_at_first_and_then_its_weights_part(weight, minimum, first, last):
    world = world_of([node("n", 12)], Namespace("a", weight=str(weight), minimum=minimum), Namespace("b", weight="1"))
    running = world.add("a", shape(12), node="n")
    record, shares = observed(UsageRecord(), world, 1, DAY), []
    for name in "ab":
        world.add(name, shape(0.5), 24)
    for step in range(24):
        now = 1 + DAY + step * DAY / 4
        world.state.set_past(record.weighing(now, DAY))
        for each in running:
            world.finish(each)
        world.replan()
        shares.append(world.plan.total_share[0, world.plan.demand.resources.index("cpu")] / 1000)
        running = [*world.add("a", shape(shares[-1]), node="n"), *world.add("b", shape(12 - shares[-1]), node="n")]
        record = stored.decode(stored.encode(observed(record, world, now, DAY)))
    assert (shares[0], shares[-1]) == pytest.approx((first, last), abs=0.02)
    assert min(shares) >= first - 0.02


def test_a_new_namespace_does_not_escape_its_teams_past():
    world = world_of([node("n", 12)], Namespace("fresh", team="t"), Namespace("b", weight="1"))
    world.state.set_past({Owner("Team", "t"): 0.5})
    for name in ("fresh", "b"):
        world.add(name, shape(1), 12)
    assert world.run().counts() == {"fresh": 4, "b": 8}


def test_version_1_stays_readable():
    record = stored.decode(packed(VERSION_1))

    def by_team(record):
        rows = usage_rows(record.until(3 * HOUR, None).periods, "namespace", "a")
        return {row["team"]: [row[each] for each in MEASURES[:5]] for row in rows}

    assert by_team(record) == {None: [5, 4, 3, 2, 1], "t": [2, 2, 1, 1, 0]}
    assert record.weighing(3 * HOUR, HOUR) == {Owner("Team", "t"): 0.75, Owner("Namespace", "a"): 0.75}
    again = stored.decode(stored.encode(record))
    assert (again.at, again.past) == (record.at, record.past) and again.rates.same_as(record.rates)
    assert by_team(again) == by_team(record)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (packed({"version": 3, "new": 1}), "version 3"),
        (packed(VERSION_1)[:-9], "cut off"),
        (b"plain text", "damaged"),
        (packed(VERSION_1 | {"past": {"a": 1}}), "neither a team nor"),
        (packed(VERSION_1 | {"past": {"team/t": -1}}), "damaged"),
        (packed(VERSION_1 | {"rates": VERSION_1["rates"] | {"values": [1]}}), "damaged"),
        (packed(EMPTY | {"past": [1]}), "damaged"),
        (packed(EMPTY | {"rates": EMPTY["rates"] | {"rows": [-1], "teams": [""]}}), "damaged"),
        (
            packed(EMPTY | {"owners": ["team/t"], "rates": EMPTY["rates"] | {"rows": [0, 0], "teams": ["", ""]}}),
            "a row twice",
        ),
    ],
    ids=range(9),
)
def test_a_record_that_cannot_be_read_says_why(data, cause):
    with pytest.raises(stored.UnreadableHistory, match=cause):
        stored.decode(data)


def test_a_failover_is_counted_and_a_long_outage_is_not():
    record = replace(stored.decode(packed(VERSION_1)), periods=())
    quiet_until = record.at + DAY

    def used(now):
        return hours(record.resumed(quiet_until, now, None).until(now, None), "namespace")["a"][0] * HOUR / 2

    assert used(quiet_until + 15) == pytest.approx(DAY + 15, rel=1e-4)
    assert used(quiet_until + 30 * DAY) == pytest.approx(DAY + OUTAGE_SECONDS, rel=1e-4)
    closed = record.closed(quiet_until, quiet_until + 15, None)
    assert hours(closed.until(99 * DAY, None), "namespace")["a"][0] * HOUR / 2 == pytest.approx(DAY + 15, rel=1e-4)


def periods_of(count, seconds, owners):
    rng = np.random.default_rng(0)
    names = [Member("Namespace", f"n{index:02}") for index in range(owners)]
    return [
        Period(n * seconds, (n + 1) * seconds, Table(names, [("cpu", "")], rng.random((owners, 1, len(MEASURES)))))
        for n in range(count)
    ]


def total(periods):
    return sum(period.hours.values for period in periods)


def test_a_period_that_is_both_in_the_archive_and_in_the_record_counts_once():
    periods = periods_of(4, HOUR, 2)
    assert total(UsageRecord(periods=tuple(periods[2:])).following(periods[:3])) == pytest.approx(total(periods))
    assert total(between(periods, 3.5 * HOUR)) == pytest.approx(total(periods[3:]) / 2)


def test_an_archive_that_does_not_fit_loses_detail_of_old_times_and_no_hours(monkeypatch):
    monkeypatch.setattr(stored, "MOST_BYTES", 20_000)
    periods = periods_of(200, HOUR, 40)
    data = stored.encode_archive(periods)
    kept = stored.decode(data).periods
    assert len(data) <= 20_000 and total(kept) == pytest.approx(total(periods), rel=1e-5)
    assert kept[-1].end - kept[-1].start == HOUR < (kept[0].end - kept[0].start) / 10
    assert thinned(periods_of(100, DAY, 1), 400)[0].start == 100 * DAY - KEPT_SECONDS
