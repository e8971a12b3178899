import msgspec

from fairshare import names
from fairshare.cluster.records import Namespace
from fairshare.kube.decoding import see
from fairshare.kube.sources import PODS
from fairshare.runtime.writing.placeholder_pods import PlaceholderPods
from fairshare.scheduling.autoscaling.placeholders import Placeholders
from fairshare.scheduling.history import History
from tests.records import shape
from tests.runtime.stand_ins import FakeApi, settings, view_of
from tests.runtime.virtual_time import play

SHAPE = shape(1.5, gpu=2, select={"zone": "x"}, any_of={"model": ["a", "b"]}, tolerate="gpu")
FIRST, SECOND = Placeholders(("a", "first"), 2, SHAPE, together=("rack",)), Placeholders(("a", "second"), 1, SHAPE)


def created(*wanted):
    """The watch has shown them."""
    api, view, home = FakeApi(), view_of(Namespace("fairshare-system")), "fairshare-system"
    pods = PlaceholderPods(settings(), view.state, api.writer)
    play(pods.create(wanted, History()))
    for write in api.writes:
        write.body["metadata"] |= {"namespace": home, "uid": write.body["metadata"]["name"]}
        view.observe(PODS, see(PODS, msgspec.json.encode(write.body)))
    return api, pods


def test_a_placeholder_is_gated_for_good_and_asks_for_what_the_gangs_pods_do():
    api, pods = created(FIRST)
    assert [each.shape for each in pods.existing().values()] == [SHAPE] * 2
    spec = api.writes[0].body["spec"]
    assert spec["schedulingGates"] == [{"name": names.PLACEHOLDER_GATE}]
    assert spec["affinity"]["podAffinity"]["requiredDuringSchedulingIgnoredDuringExecution"][0]["topologyKey"] == "rack"
    play(pods.create([FIRST], History()))
    assert len(api.writes) == 2


def test_only_those_that_are_no_longer_wanted_are_deleted():
    api, pods = created(FIRST, SECOND)

    def deleted():
        label, _, value = api.writes.pop().path.partition("labelSelector=")[2].partition("=")
        return [each.body["metadata"]["labels"][label] == value for each in api.writes]

    assert not play(pods.remove_others([FIRST, SECOND]))
    assert play(pods.remove_others([FIRST]))
    assert deleted() == [False, False, True]
    play(pods.remove_of([FIRST.gang, ("a", "has none")]))
    assert deleted() == [True, True, False]


def test_a_gang_whose_placeholder_is_refused_gets_no_more():
    api, history = FakeApi(), History()
    api.fault = lambda *_: len(api.writes) == 1 and 403
    play(PlaceholderPods(settings(), view_of().state, api.writer).create([FIRST, SECOND], history))
    assert (len(api.writes), history.without_placeholders) == (2, {FIRST.gang})
