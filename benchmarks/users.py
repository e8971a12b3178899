"""How long new shares take for 10,000 users in 1,000 namespaces, beside the same pods without users."""

import argparse
import random
import time
from statistics import median

from benchmarks.figures import Figure
from fairshare.cluster.records import Namespace
from fairshare.cluster.state import ClusterState
from fairshare.shares.plan import make_plan
from tests.records import GPU, node, pod, shape

NAMESPACES, USERS_EACH, NODES, MODELS = 1000, 10, 2000, 10


def cluster(seed, **annotations):
    """Half the users want a GPU or two, and the others up to 20. A third of them name a model."""
    chance, state = random.Random(seed), ClusterState()
    for number in range(NODES):
        state.put(node(f"node-{number}", 96, gpu=8, memory=768, labels={"model": str(number % MODELS)}))
    for number in range(NAMESPACES):
        state.put(Namespace(f"ns-{number}", weight=str(chance.randint(1, 4)), **annotations))
        for user in range(USERS_EACH):
            submit(state, f"ns-{number}", f"user-{user}", chance)
    return state, chance


def submit(state, namespace, user, chance):
    model = {"model": str(chance.randrange(MODELS))} if chance.random() < 1 / 3 else None
    wanted = shape(chance.choice((2, 4, 8)), gpu=1, memory=chance.choice((16, 64)), select=model)
    for _ in range(chance.randint(1, chance.choice((2, 20)))):
        state.put(pod(namespace, wanted, labels=(("user", user),)))


def seconds(seed, **annotations):
    """The time for the first shares, and the median for new ones after ten more users have come."""
    (state, chance), plan, times = cluster(seed, **annotations), None, []
    for step in range(4):
        started = time.perf_counter()
        plan = make_plan(state.snapshot(), last=plan)
        times.append(time.perf_counter() - started)
        assert plan.certified
        for _ in range(10):
            submit(state, f"ns-{chance.randrange(NAMESPACES)}", f"new-{step}", chance)
    return times[0], median(times[1:])


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.users", description=__doc__)
    parser.add_argument("--seed", type=int, default=1000)
    seed = parser.parse_args().seed
    baseline = seconds(seed)
    for title, maximum in (("users", None), ("users with a maximum each", f"{GPU}=4")):
        first, new = seconds(seed, user_label="user", user_maximum=maximum)
        print(Figure(f"{title}: first shares", first, "s", baseline[0], "without users"))
        print(Figure(f"{title}: new shares", new, "s", baseline[1], "without users", most=1), flush=True)


if __name__ == "__main__":
    main()
