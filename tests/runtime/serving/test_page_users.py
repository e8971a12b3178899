"""The page's table of users."""

import re
from urllib.request import urlopen

import pytest

from fairshare.cluster.records import Namespace
from tests.browser import browser
from tests.records import GPU, node, shape
from tests.runtime.serving.page_scenes import page_of, serving, visiting
from tests.runtime.serving.test_page import foreign_elements
from tests.scheduling.test_limits import world_of


@pytest.mark.slow
def test_each_user_has_a_row_and_is_named_in_the_order():
    world, markup = world_of([node("n", 9)], Namespace("hub", weight="1", user_label="user")), "<img src=x>"
    for labels in ((("user", "ann"),), (("user", markup),), ()):
        world.add("hub", shape(1), 5, labels=labels)
    with browser() as chromium, visiting(chromium, page_of(world.run(2))) as tab:
        rows = [row.split("\t")[:6] for row in tab.locator("#users tbody tr").all_inner_texts()]
        assert rows == [[name, "hub", "cpu", "3", "3", "2"] for name in ("(no label)", markup, "ann")]
        assert "hub ann" in tab.inner_text("#order") and foreign_elements(tab) == 0


def test_a_user_who_asks_for_no_gpu_is_shown_with_what_it_does_ask_for():
    world = world_of([node("n", 64, gpu=2)], Namespace("hub", weight="1", user_label="user"))
    world.add("hub", shape(1, gpu=1), 3, labels=(("user", "ann"),))
    world.add("hub", shape(4), 2, labels=(("user", "bob"),))
    with serving(page_of(world.run(2))) as url, urlopen(url) as answer:
        table = answer.read().decode().partition('id="users"')[2].partition("</table>")[0]
    text = " ".join(re.sub("<[^>]*>", " ", table).split())
    assert f"ann hub {GPU} 2 2 1" in text and "bob hub cpu 8 8 0" in text
