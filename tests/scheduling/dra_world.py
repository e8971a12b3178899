"""A World whose pods go through the DRA resolver."""

from msgspec.structs import replace

from fairshare.cluster.records import Pod
from tests import records
from tests.cluster.dra import objects as dra
from tests.scheduling.world import World


class DraWorld(World):
    """A subclass has `want`, a `resolver`, and by uid what each pod `asks` for and what it `got`."""

    def put(self, obj):
        self.resolver.put(dra.read(obj))
        list(self.resolver.catching_up())

    def update(self, pod):
        self.resolver.put(replace(pod, shape=records.shape(1), claimed=None))
        list(self.resolver.catching_up())
        self.pods[pod.uid] = self.state.pods[pod.uid]
        if pod.node:
            self.history.settle(pod.uid)

    def finish(self, pod):
        del self.pods[pod.uid]
        self.got.pop(pod.uid, None)
        self.resolver.remove(Pod, pod.uid)

    def replace(self, pod):
        self.want(pod.namespace, self.asks[pod.uid], 1, gang=pod.gang)
