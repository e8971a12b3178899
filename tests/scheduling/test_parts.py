"""Reservations for parts of GPUs. The toy scheduler reads the slices as written, and allocates first-fit."""

import random
from collections import Counter

import pytest
from msgspec.structs import replace

from fairshare.cluster.dra.resolver import DraResolver
from fairshare.cluster.objects.quantity import WHOLE, parse_amount
from fairshare.cluster.records import ClaimName, GangDeclaration, Namespace
from tests import records
from tests.cluster.dra import nvidia
from tests.cluster.dra import objects as dra
from tests.scheduling.dra_world import DraWorld

GPU = "gpu"  # what a pod asks for is this, a MIG profile, several with "|" between them, or an amount of memory
SEVENTH = "1g.10gb"


def request_for(ask):
    return nvidia.gpu() if ask == GPU else nvidia.memory(ask) if ask.endswith("Gi") else nvidia.mig(*ask.split("|"))


def amounts(name, written):
    return Counter({(name, key): parse_amount(key, each["value"]) for key, each in written.items()})


class PartsWorld(DraWorld):
    def __init__(self, dynamic=0, others=(), **weights):
        super().__init__([], **weights)
        self.resolver, self.asks, self.got = DraResolver(self.state), {}, {}
        self.resolver.put(records.node("n", 256))
        slices = nvidia.slices("n", dynamic, others)
        for each in (*nvidia.classes(), *slices):
            self.put(each)
        self.listed = [device for each in slices for device in each["spec"]["devices"] or ()]
        self.totals = Counter()
        for each in slices[0]["spec"].get("sharedCounters", ()):
            self.totals += amounts(each["name"], each["counters"])
        for device in self.listed:
            is_shared = "allowMultipleAllocations" in device
            self.totals += amounts(device["name"], device["capacity"] if is_shared else {"itself": {"value": 1}})
        self.replan()

    def want(self, namespace, ask, count, **fields):
        self.put(dra.template(namespace, request_for(ask), name=ask))
        for _ in range(count):
            pod = records.pod(namespace, records.shape(1), created=self.now, started=self.now, **fields)
            self.asks[pod.uid] = ask
            self.update(replace(pod, claims=(ClaimName(pod.name, ask),)))
        return self

    def choices(self, ask):
        """The devices that could be allocated now, and what each would take."""
        left = self.totals - sum((takes for _, takes in self.got.values()), Counter())
        for device in self.listed:
            name, profile = device["name"], device["attributes"].get("profile", {"string": GPU})["string"]
            if "allowMultipleAllocations" in device:
                takes = ask.endswith("Gi") and amounts(name, {"memory": {"value": ask}})
            else:
                takes = profile in ask.split("|") and Counter({(name, "itself"): 1})
                for each in device.get("consumesCounters", ()) if takes else ():
                    takes += amounts(each["counterSet"], each["counters"])
            if takes and takes <= left:
                yield name, takes

    def allocate(self, pod, choice):
        ask, self.got[pod.uid] = self.asks[pod.uid], choice
        self.put(nvidia.claim(pod.namespace, pod.name, request_for(ask), "n", {choice[0]: ask.endswith("Gi") and ask}))

    def place(self, namespace, ask, choice):
        pod = self.want(namespace, ask, 1).waiting()[-1]
        self.allocate(pod, choice)
        self.update(replace(pod, node="n"))

    def feasible(self, pod, free):
        return ["n"] if next(self.choices(self.asks[pod.uid]), None) else []

    def attempt(self, pod, free):
        if placed := super().attempt(pod, free):
            self.allocate(pod, next(self.choices(self.asks[pod.uid])))
        return placed

    def held(self, namespace):
        return dict(Counter(self.asks[pod.uid] for pod in self.bound(namespace)))

    def churn(self, namespace, pods):
        """The oldest pod ends and is replaced, again and again."""
        for _ in range(pods):
            self.finish(oldest := min(self.bound(namespace), key=lambda pod: pod.started))
            self.replace(oldest)
            self.run()
        return self


def test_equal_parts_of_a_cut_gpu_and_a_shared_one_on_one_node():
    world = PartsWorld(1, [nvidia.shared(1)], a=1, b=1)
    for namespace in "ab":
        world.want(namespace, SEVENTH, 9).want(namespace, "20Gi", 9)
    world.run(2)
    held = [world.held(namespace) for namespace in "ab"]
    assert Counter(held[0]) + Counter(held[1]) == {SEVENTH: 7, "20Gi": 4}
    first, second = (each.get(SEVENTH, 0) / 7 + each.get("20Gi", 0) / 4 for each in held)
    assert abs(first - second) <= 1 / 4


def test_four_namespaces_get_half_a_gpu_each():
    world = PartsWorld(1, [nvidia.shared(1, default="10Gi", validRange={"min": "10Gi"})], a=1, b=1, c=1, d=1)
    counts = world.want("a", SEVENTH, 7).want("b", SEVENTH, 7).want("c", "10Gi", 8).want("d", "20Gi", 4).run(2).counts()
    assert (sorted(counts[name] for name in "ab"), counts["c"], counts["d"]) == ([3, 4], 4, 2)


@pytest.mark.parametrize(
    ("dynamic", "shared", "asks", "pods"),
    [
        (2, 0, (SEVENTH, GPU), (7, 1)),
        (2, 0, (GPU, SEVENTH), (1, 7)),
        (4, 0, ("4g.40gb", "4g.40gb"), (2, 2)),
        (1, 0, ("1g.20gb", "1g.20gb"), (2, 2)),
        (0, 1, ("10Gi", "20Gi"), (4, 2)),
        (0, 4, ("50Gi", "50Gi"), (2, 2)),
        (2, 1, ("20Gi", "20Gi"), (2, 2)),
    ],
)
def test_the_first_to_ask_gets_only_its_half(dynamic, shared, asks, pods):
    world = PartsWorld(dynamic, [nvidia.shared(dynamic + n) for n in range(shared)], a=1, b=1)
    world.want("a", asks[0], 15).want("b", asks[1], 15).run(2)
    assert world.counts() == dict(zip("ab", pods, strict=True))


@pytest.mark.parametrize("size", [1, 2])
def test_slices_make_way_for_whole_gpus_as_their_pods_end(size):
    world = PartsWorld(2 * size, a=1, b=1).want("a", SEVENTH, 15 * size).run()
    world.want("b", GPU, size, gang=GangDeclaration("g", size) if size > 1 else None).churn("a", 22 * size)
    assert (world.held("a"), world.held("b")) == ({SEVENTH: 7 * size}, {GPU: size})


def test_room_is_kept_for_a_whole_gpu_while_one_slice_is_in_use_on_each():
    world = PartsWorld(2, a=1, b=1)
    for index in (0, -1):
        world.place("a", SEVENTH, list(world.choices(SEVENTH))[index])
    world.want("b", GPU, 1).want("a", SEVENTH, 20).run(2)
    assert (world.counts(), {each.state.name for each in world.cycle().reservations}) == ({"a": 7}, {"WAITING"})
    assert world.churn("a", 2).held("b") == {GPU: 1}


def test_a_gang_of_unlike_slices_starts_on_one_gpu():
    world, gang = PartsWorld(1, a=1), GangDeclaration("g", 4)
    world.want("a", SEVENTH, 3, gang=gang).want("a", "3g.40gb", 1, gang=gang).run(2)
    assert world.held("a") == {SEVENTH: 3, "3g.40gb": 1}


def test_nothing_is_evicted_for_a_part_which_may_not_come_free():
    world = PartsWorld(1, a=1, b=1).reclaiming().want("a", SEVENTH, 7, owner_kind="ReplicaSet").run()
    world.want("b", "3g.40gb", 1).run(5)
    assert (world.evictions, world.counts()) == ([], {"a": 7})


def test_slices_that_an_admin_made_are_reclaimed():
    world = PartsWorld(0, [nvidia.static(0, SEVENTH, at) for at in range(6)], a=1, b=1).reclaiming()
    world.want("a", SEVENTH, 6).run().want("b", SEVENTH, 6).run(10)
    assert (len(world.evictions), world.counts()) == (3, {"a": 3, "b": 3})


def test_a_maximum_holds_for_pods_that_accept_slices_of_several_sizes():
    world = PartsWorld(2, a=1)
    world.state.put(Namespace("a", weight="1", maximum=f"{nvidia.WHOLES}=1"))
    world.want("a", "2g.20gb|3g.40gb", 9).run(3)
    assert 4 / 7 <= sum(dict(pod.shape.request)[nvidia.WHOLES] for pod in world.bound()) / WHOLE <= 1


@pytest.mark.parametrize("seed", range(12))
def test_a_pod_fits_exactly_where_a_device_could_be_allocated(seed):
    rng, asks = random.Random(seed), [GPU, *nvidia.PROFILES, "2g.20gb|3g.40gb", "10Gi", "30Gi", "70Gi"]
    world = PartsWorld(rng.randint(1, 2), [nvidia.shared(2 + n) for n in range(rng.randint(1, 2))], a=1, b=1)
    for ask in rng.choices(asks, k=rng.randint(1, 12)):
        if choices := list(world.choices(ask)):
            world.place("a", ask, rng.choice(choices))
    for ask in asks:
        world.want("b", ask, 1)
    decision = world.replan()
    for pod in world.waiting():
        fit = decision.free.fit(decision.request_of(pod)[1])
        assert (fit.possible.tolist(), bool(fit.unknown)) == ([bool(world.feasible(pod, None))], True)
