import pytest

from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.records import Namespace
from fairshare.runtime.metrics import ClusterCollector
from tests.records import GPU, shape, team
from tests.scheduling.test_gangs import ONE_GPU, gang
from tests.scheduling.test_limits import H100, gpus, world_of


def scraped(world, name):
    decision = world.replan()
    collector = ClusterCollector(world.state.snapshot, lambda: world.plan, dict)
    list(collector.looking(world.state, decision))
    (family,) = (each for each in collector.collect() if each.name == name)
    return {
        " ".join(sample.labels.values()).strip(): pytest.approx(sample.value, abs=1e-3) for sample in family.samples
    }


@pytest.mark.parametrize("in_team", [True, False])
@pytest.mark.parametrize(("waiting", "unmet"), [(0, 0), (1, 1), (5, 2)])
def test_a_minimum_is_unmet_only_as_far_as_it_is_asked_for(in_team, waiting, unmet):
    guaranteed = [team("t", minimum=[{"resources": {GPU: 3}, "nodeSelector": H100}]), Namespace("a", team="t")]
    world = world_of(
        gpus(), Namespace("b", weight="9"), *(guaranteed if in_team else [Namespace("a", minimum=f"{GPU}=3")])
    )
    picky = shape(gpu=1, select=H100)
    world.add("a", picky, node="h100"), world.add("b", picky, 3, node="h100"), world.add("a", picky, waiting)
    world.add("a", shape(gpu=1, select={"model": "A100"}), 2 * in_team, node="a100")
    series = f"team/t minimum {GPU} model=H100" if in_team else f"namespace/a minimum {GPU}"
    assert scraped(world, "fairshare_limit_used") == {series: 1}
    assert scraped(world, "fairshare_minimum_unmet") == {series: unmet}


def test_the_smallest_gang_counts_only_while_no_single_pod_waits():
    world = world_of(gpus(), Namespace("a", weight="1"))
    gang(world, "a", 6), gang(world, "a", 4), gang(world, "a", 3, pods=2), gang(world, "a", 9)
    assert scraped(world, "fairshare_smallest_gang_pods") == {"a": 4}
    world.add("a", ONE_GPU)
    assert scraped(world, "fairshare_smallest_gang_pods") == {}


def test_past_use_shows_as_a_lower_weight():
    world = world_of(gpus(), Namespace("a", weight="2"), Namespace("b", weight="2"))
    world.state.set_past({Owner("Namespace", "a"): 0.5})
    assert scraped(world, "fairshare_effective_weight") == {"namespace/a": 1}
