import pytest

from fairshare.cluster.records import Namespace
from fairshare.cluster.snapshot import Complaint
from fairshare.reports.statuses.team_status import has_moved, is_edited, team_status
from fairshare.reports.team_report import team_reports
from tests.records import node, shape, team
from tests.scheduling.test_limits import world_of


def running(pods):
    world = world_of([node("n", 100)], team("t"), Namespace("a", team="t"))
    world.add("a", shape(1), pods, node="n")
    world.replan()
    (only,) = team_reports(world.plan)
    return only


def test_a_condition_keeps_its_time_until_it_changes():
    first = team_status(running(1), [], None, "first")
    same = team_status(running(1), [], first, "second")
    invalid = team_status(running(1), [Complaint("Team", "t", "InvalidWeight", "It is no number.")], same, "third")
    conditions = [(each.status, each.last_transition_time) for s in (first, same, invalid) for each in s.conditions]
    assert conditions == [("True", "first"), ("True", "first"), ("False", "third")]
    assert (is_edited(first, same), is_edited(same, invalid)) == (False, True)


@pytest.mark.parametrize(("pods", "worth_a_write"), [(50, False), (51, False), (60, True)])
def test_only_a_large_change_in_use_is_worth_a_write(pods, worth_a_write):
    old, new = (team_status(running(count), [], None, "now") for count in (50, pods))
    assert (old.summary.resource, old.summary.running, old.running["pods"]) == ("cpu", "50", "50")
    assert has_moved(old, new) == worth_a_write
