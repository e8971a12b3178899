import pytest

from fairshare.cluster.records import Namespace
from fairshare.kube.api import ApiError
from fairshare.runtime.writing.warning_events import WarningEvents
from tests.runtime.stand_ins import FakeApi, show, view_of
from tests.runtime.virtual_time import play

BAD, GOOD = (Namespace("a", uid="u", weight=weight) for weight in ("heavy", "1"))


def test_a_fault_is_posted_in_its_namespace_once_and_again_if_it_comes_back():
    api, view, posted = FakeApi(), view_of(), []
    events = WarningEvents(view.state, api.writer, lambda: None)
    for namespace in (BAD, BAD, GOOD, BAD):
        show(view, namespace)
        play(events.step())
        posted.append(len(api.written("/namespaces/a/events")))
    assert posted == [1, 1, 1, 2]
    event = api.writes[0].body
    assert (event["type"], event["involvedObject"]["uid"], "heavy" in event["message"]) == ("Warning", "u", True)


def test_an_event_that_could_not_be_posted_is_posted_later():
    api = FakeApi()
    events = WarningEvents(view_of(BAD).state, api.writer, lambda: None)
    api.leads = False
    play(events.step())
    assert not api.writes
    api.leads, api.fault = True, lambda *_: len(api.writes) == 1 and 503
    with pytest.raises(ApiError):
        play(events.step())
    for _ in range(2):
        play(events.step())
    assert len(api.writes) == 2
