import asyncio
import json
from types import SimpleNamespace

from hypothesis import given, settings
from hypothesis import strategies as st

from fairshare.kube.api import ApiError
from fairshare.runtime import timers
from fairshare.runtime.leading.leadership import Leadership


class Cluster:
    """One Lease with the API server's rules on versions, a clock, and three replicas."""

    def __init__(self):
        self.now, self.lease, self.version = 0.0, None, 0
        self.able = [True] * 3
        self.before_write = None
        self.replicas = [self.replica(index) for index in range(3)]

    def replica(self, index):
        own = SimpleNamespace(
            namespace="n", name="f", identity=f"r{index}", advertise_address="::1", extender_port=index + 1
        )
        return Leadership(own, self, lambda: self.able[index], lambda: self.now)

    async def request(self, method, path, body=None, timeout=None):
        if method != "GET":
            interruption, self.before_write = self.before_write, None
            if interruption:
                await interruption()
            if body["metadata"]["resourceVersion"] != (str(self.version) if self.lease else ""):
                raise ApiError("conflict", 409)
            self.version += 1
            self.lease = body
            body["metadata"]["resourceVersion"] = str(self.version)
            body["spec"]["renewTime"] = f"2026-01-01T00:00:00.{self.version:06}Z"
        if self.lease is None:
            raise ApiError("not found", 404)
        return json.dumps(self.lease).encode()

    async def run(self, seconds, running):
        for _ in range(int(seconds * 2)):
            self.now += 0.5
            for index in running:
                await self.replicas[index].step()
                assert len(self.leaders()) <= 1

    def leaders(self):
        return [index for index, replica in enumerate(self.replicas) if replica.leading]


subsets = st.lists(st.integers(0, 2), unique=True)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.sampled_from(["run", "stall", "release", "blind"]), st.integers(1, 20), subsets), max_size=10)
)
def test_two_never_lead_and_one_always_comes_to(history):
    async def play():
        cluster = Cluster()
        for what, seconds, chosen in history:
            if what == "run":
                await cluster.run(seconds, chosen)
            elif what == "blind":
                cluster.able = [index not in chosen for index in range(3)]
            elif what == "release" and chosen:
                await cluster.replicas[chosen[0]].release()
            elif chosen:  # it is paused between reading the Lease and writing it
                cluster.before_write = lambda seconds=seconds, others=chosen[1:]: cluster.run(seconds, others)
                await cluster.run(2, chosen[:1])
                cluster.before_write = None
        cluster.able = [False, False, True]
        await cluster.run(timers.LEASES.duration + 3, range(3))
        assert cluster.leaders() == [2]

    asyncio.run(play())


def test_a_standby_knows_the_leaders_address_until_the_lease_expires():
    cluster = Cluster()
    cluster.able[1] = False
    asyncio.run(cluster.run(1, [0, 1]))
    assert [replica.leader_url for replica in cluster.replicas[:2]] == [None, "https://[::1]:1"]
    asyncio.run(cluster.run(timers.LEASES.duration, [1]))
    assert (cluster.leaders(), cluster.replicas[1].leader_url) == ([], None)


def test_deleting_the_lease_does_not_make_a_second_leader():
    cluster = Cluster()
    asyncio.run(cluster.run(1, [0, 1]))
    cluster.lease = None
    asyncio.run(cluster.run(2 * timers.LEASES.duration, [1, 0]))
    assert cluster.leaders() == [0]
