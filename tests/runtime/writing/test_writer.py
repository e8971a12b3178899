import pytest

from fairshare.kube.api import ApiError
from tests.records import pod, shape
from tests.runtime.stand_ins import FakeApi
from tests.runtime.virtual_time import play

POD = pod("a", shape(1), gated=True)
WRITES = {
    "nominate": lambda writer: writer.nominate(POD, "n"),
    "show": lambda writer: writer.set_unschedulable(POD, True),
    "hide": lambda writer: writer.set_unschedulable(POD, False),
    "lift": lambda writer: writer.lift_gate(POD),
    "retry": lambda writer: writer.retry(POD),
}


@pytest.mark.parametrize("write", WRITES.values(), ids=WRITES)
def test_only_the_leader_writes_and_never_to_another_pod_of_the_same_name(write):
    api = FakeApi()
    for api.leads in (False, True):
        play(write(api.writer))
    (sent,) = api.writes
    if isinstance(sent.body, list):
        assert {"op": "test", "path": "/metadata/uid", "value": POD.uid} in sent.body
    else:
        assert sent.body["metadata"]["uid"] == POD.uid


@pytest.mark.parametrize("name", WRITES)
def test_a_pod_that_has_changed_or_gone_is_no_error(name):
    def raises(status):
        api.fault = lambda *_: status
        try:
            play(WRITES[name](api.writer))
        except ApiError:
            return True
        return False

    api = FakeApi()
    expected = [403, 422, 503] if name in ("lift", "retry") else [403, 503]
    assert list(filter(raises, (403, 404, 409, 422, 503))) == expected
