import asyncio

from fairshare.cluster.records import Namespace
from fairshare.runtime.writing.team_statuses import TeamStatuses
from fairshare.shares.plan import make_plan
from tests.records import node, pod, shape, team
from tests.runtime.stand_ins import FakeApi, show, view_of
from tests.runtime.virtual_time import play


class Rig(FakeApi):
    def __init__(self, *teams):
        super().__init__()
        members = (Namespace(f"of-{name}", weight="1", team=name) for name in teams)
        self.view = view_of(node("n"), *(team(name, weight=1) for name in teams), *members)
        self.statuses = TeamStatuses(self.view.state, self.writer, lambda: self.plan)

    async def step(self, *changes, seconds=60):
        """The teams whose status it tried to write."""
        await asyncio.sleep(seconds)
        show(self.view, *changes)
        self.plan, self.writes = make_plan(self.view.state.snapshot()), []
        await self.statuses.step()
        return sorted(each.path.split("/")[-2] for each in self.writes)


def test_each_status_is_written_once_per_term_and_then_only_when_it_changes():
    async def scene():
        rig = Rig("x", "y")
        assert [await rig.step(), await rig.step()] == [["x", "y"], []]
        assert "x" in await rig.step(team("x", weight=3), pod("of-x", shape(1)), seconds=0)
        assert rig.written("/x/")[0].body[0] == {"op": "test", "path": "/metadata/uid", "value": "x"}
        rig.leads = False
        assert await rig.step() == []
        rig.leads = True
        assert await rig.step() == ["x", "y"]

    play(scene())


def test_a_refused_status_does_not_hold_up_the_others_and_is_tried_again():
    async def scene():
        rig = Rig("x", "y")
        rig.fault = lambda _, path: "/x/" in path and 422
        return [await rig.step(), await rig.step(seconds=0), await rig.step()]

    assert play(scene()) == [["x", "y"], [], ["x"]]
