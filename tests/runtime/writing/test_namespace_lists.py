import asyncio
import json
from types import SimpleNamespace

from fairshare.cluster.records import Namespace
from fairshare.cluster.state import ClusterState
from fairshare.kube.release.admission_params import MOST_CHECKED, MOST_MANAGED
from fairshare.names import CHECKED_ANNOTATION, MANAGED_ANNOTATION
from fairshare.runtime.writing import namespace_lists
from tests.records import pod, shape, team


class Rig:
    def __init__(self, monkeypatch, *records, all_pods=True):
        self.state, self.now, self.writes = ClusterState(), 0, []
        for record in records:
            self.state.put(record)
        monkeypatch.setattr(namespace_lists, "time", SimpleNamespace(monotonic=lambda: self.now))
        settings = SimpleNamespace(namespace="home", name="fairshare", route_all_pods=all_pods)
        writer = SimpleNamespace(permitted=lambda: True, send=self._send)
        self._params = namespace_lists.NamespaceLists(settings, self.state, writer)

    async def _send(self, kind, method, path, patch, media):
        self.writes.append(patch["metadata"]["annotations"])
        return b""

    def after(self, seconds):
        self.now += seconds
        asyncio.run(self._params.step())
        return self.writes[-1][MANAGED_ANNOTATION], self.writes[-1][CHECKED_ANNOTATION]


def test_a_namespace_is_checked_from_its_first_refused_pod_until_a_while_after_its_last(monkeypatch):
    namespaces = Namespace("a", weight="1"), Namespace("b", maximum="cpu=1"), Namespace("free")
    rig = Rig(monkeypatch, *namespaces, pod("a", shape(1)), pod("free", shape(1), unschedulable=True))
    assert rig.after(1) == rig.after(1) == ("a,b", "b")
    rig.state.put(refused := pod("a", shape(1), unschedulable=True))
    assert rig.after(1) == ("a,b", "a,b")
    rig.state.remove(type(refused), refused.uid)
    assert (rig.after(20), len(rig.writes)) == (("a,b", "a,b"), 2)
    assert rig.after(20) == ("a,b", "b")


def test_every_namespace_is_checked_unless_all_pods_are_routed(monkeypatch):
    rig = Rig(monkeypatch, Namespace("going", weight="1", terminating=True), all_pods=False)
    assert rig.after(1) == ("", "")
    rig.state.put(Namespace("a", weight="1"))
    assert rig.after(1) == ("a", "*")


def test_the_lists_fit_in_annotations_and_keep_what_only_a_team_selects(monkeypatch):
    selected = Namespace("z" * 63, labels={"team": "t"})
    many = [Namespace(f"{n:063}", weight="1", maximum="cpu=1" if n < MOST_CHECKED else None) for n in range(3000)]
    rig = Rig(monkeypatch, team("t", namespaceSelector={"matchLabels": {"team": "t"}}), *many, selected)
    managed, checked = (text.split(",") for text in rig.after(1))
    assert (len(managed), len(checked), selected.name in managed) == (MOST_MANAGED, MOST_CHECKED, True)
    assert len(json.dumps(rig.writes[-1])) < 256 * 1024
    rig.state.put(Namespace("one-more", maximum="cpu=1"))
    assert rig.after(1)[1] == "*"
