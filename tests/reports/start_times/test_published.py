import random

import msgspec
import pytest

from fairshare.reports.start_times.forecast import spare_scheduler
from fairshare.reports.start_times.published import starts_to_publish
from fairshare.reports.start_times.start import MOST_PUBLISHED, Outlook, has_news
from tests.records import node, pod, shape
from tests.reports.start_times.test_start_times import full_world, outlooks, random_work, submit
from tests.scheduling.world import World


def published(world):
    spare = spare_scheduler(world.replan(), world.history, world.scheduler.rules)
    return dict(starts_to_publish(spare, 1.0, world.now))


def test_a_long_queue_is_cut_short_and_keeps_the_oldest_of_each_kind():
    world = World([node("n", gpu=2)], a=1)
    submit(world, "a", 2, 10, node="n")
    small = [submit(world, "a", 1, created=index)[0] for index in range(50)]
    members = submit(world, "a", 1, count=2, gang="g", created=60)
    *first, last = published(world)["a"]
    assert [each.uid for each in first] == [each.uid for each in small[: MOST_PUBLISHED - 1]]
    assert last.gang == "g" and last.uid in {each.uid for each in members}


def test_nothing_is_published_for_a_namespace_that_waits_only_for_pods_without_an_end():
    world = World([node("n", gpu=1)], a=1)
    submit(world, "a", 1, node="n")
    submit(world, "a", 1, 60)
    assert published(world) == {}


@pytest.mark.parametrize("seed", range(5))
def test_a_namespace_is_told_what_an_admin_computes_and_no_name_of_anothers(seed):
    rng = random.Random(seed)
    world = full_world(rng, 3, a=1, b=1, secret=1)
    for _ in range(6):
        world.now += 0.125
        random_work(world, rng, rng.choice(["a", "secret"]), range(5, 40))
    submit(world, "a", 1)
    own, computed = published(world)["a"], outlooks(world)
    assert {world.pods[each.uid].namespace for each in own} == {"a"} and b"secret" not in msgspec.json.encode(own)
    assert [each.expected for each in own] == [computed[each.uid].start.expected for each in own]


@pytest.mark.parametrize(
    ("old", "new", "is_news"),
    [
        (Outlook(1000), Outlook(1190), False),
        (Outlook(1000), Outlook(1210), True),
        (Outlook(10), Outlook(35), False),
        (Outlook(1000), Outlook(), True),
        (Outlook(why_unknown="one"), Outlook(why_unknown="another"), False),
        (Outlook(1000, 2000), Outlook(1000, 1900), False),
        (Outlook(1000, 2000), Outlook(1000, 2001), True),
        (Outlook(1000, 2000), Outlook(1000), True),
    ],
)
def test_what_is_worth_a_write(old, new, is_news):
    one, gone = pod("a", shape(1)), pod("a", shape(1))
    assert has_news([old.published(gone, None), old.published(one, None)], [new.published(one, None)], 0) == is_news
