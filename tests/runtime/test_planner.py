import asyncio
from contextlib import closing
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from fairshare.cluster.records import Namespace
from fairshare.cluster.state import ClusterState
from fairshare.kube import sources
from fairshare.runtime.pacing import repeat
from fairshare.runtime.planner import Planner
from fairshare.runtime.watching.view import View
from fairshare.scheduling.history import History
from fairshare.scheduling.rules import Rules
from fairshare.shares.plan import make_plan
from tests.faults.clock import EPOCH, Clock, VirtualLoop, replaced
from tests.records import node, pod, shape, team

CHANGED_AT = 5.2


def delay_of_a_plan(source, key, record, shown_at=CHANGED_AT):
    """A has a backlog, which grew at 5 s and had a plan then. B wants nothing."""
    view, solved = View(ClusterState(), lambda _: None), []

    async def plan(snapshot):
        solved.append(loop.now)
        return make_plan(snapshot)

    def grow():
        for each in (pod("a", shape(1)) for _ in range(10)):
            view.apply(sources.PODS, each.uid, each)

    async def run():
        for each in sources.ALL:
            view.not_served(each)
        view.apply(sources.NODES, "n", node("n", cpu=4))
        for name in "ab":
            view.apply(sources.NAMESPACES, name, Namespace(name, weight="1"))
        grow()
        planner = Planner(SimpleNamespace(interval=30, rules=Rules()), view, History(), SimpleNamespace(plan=plan))
        task = asyncio.create_task(repeat("test", planner.step, 0.05, view.changed))
        loop.after(5, grow)
        loop.after(shown_at, view.apply, source, key, record)
        await loop.sleep(10)
        task.cancel()
        await asyncio.wait([task])

    with closing(VirtualLoop()) as loop, replaced("fairshare.runtime", "time", Clock(loop, lambda: 0)):
        loop.run_until_complete(run())
    assert [at for at in solved[1:-1] if at != pytest.approx(shown_at)] == pytest.approx([5])
    return solved[-1] - CHANGED_AT


def test_a_longer_backlog_gets_a_plan_a_second_after_the_last():
    assert delay_of_a_plan(sources.PODS, "new", pod("a", shape(1))) == pytest.approx(0.8)


def test_a_namespace_that_comes_to_compete_gets_one_at_once():
    assert delay_of_a_plan(sources.PODS, "new", pod("b", shape(1))) == pytest.approx(0)


def test_so_does_a_new_weight():
    assert delay_of_a_plan(sources.NAMESPACES, "b", Namespace("b", weight="2")) == pytest.approx(0)


@pytest.mark.parametrize("field", ["from", "until"])
def test_a_teams_date_gets_one_without_any_event(field):
    entry = {"resources": {"cpu": 1}, field: datetime.fromtimestamp(EPOCH + CHANGED_AT, UTC).isoformat()}
    dated = team("t", namespaceSelector={}, maximum=[entry]).at(EPOCH)
    assert 0 <= delay_of_a_plan(sources.TEAMS, "t", dated, shown_at=1) <= 0.5
