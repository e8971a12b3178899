"""What runs on seeded clusters, as last recorded, so that a change of the rule shows all that it changes.

`python -m tests.scheduling.test_recorded` records it again. Read the difference before you commit it.
"""

import random
from collections import Counter
from pathlib import Path

import pytest

from tests.records import GPU
from tests.scheduling.clusters import random_cluster, world_of

RECORD = Path(__file__).with_name("recorded.txt")
SEEDS = range(60)


def outcome(seed):
    """Half of the pods end, and then reclaim is turned on."""
    rng = random.Random(seed)
    world = world_of(*random_cluster(rng, gangs=seed % 2, limits=seed % 3 == 0)).run(2)
    for pod in [pod for pod in world.bound() if not pod.gang][::2]:
        world.finish(pod)
    before = running(world.run(2))
    return f"{seed}: {before}; with reclaim {running(world.reclaiming().run(3))}, {len(world.evictions)} evicted"


def running(world):
    used = Counter()
    for pod in world.bound():
        used.update({(pod.namespace, resource): amount for resource, amount in pod.shape.request})
    return " ".join(f"{name}={used[name, 'cpu'] // 1000}cpu+{used[name, GPU]}gpu" for name in sorted(world.counts()))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_same_pods_run_as_were_recorded(seed):
    assert outcome(seed) == RECORD.read_text().splitlines()[seed]


if __name__ == "__main__":
    RECORD.write_text("".join(f"{outcome(seed)}\n" for seed in SEEDS))
