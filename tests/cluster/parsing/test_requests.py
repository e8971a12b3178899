import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairshare.cluster.objects.core_v1 import PodSpec, PodStatus
from fairshare.cluster.parsing.shapes import read_shape

INFEASIBLE = [{"type": "PodResizePending", "status": "True", "reason": "Infeasible"}]


def container(cpu, name="main", **fields):
    return {"name": name, "resources": {"requests": {"cpu": cpu}}, **fields}


def request(spec, status=None):
    # Through the cache, so that a field missing from its key fails these tests too.
    amounts = dict(read_shape(msgspec.convert(spec, PodSpec), msgspec.convert(status or {}, PodStatus)).request)
    assert amounts.pop("pods") == 1
    return amounts


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ({"containers": [{"name": "main", "resources": None}, container("0")]}, {}),
        ({"containers": [container(1), container("500m")]}, {"cpu": 1500}),
        ({"containers": [container(1)], "initContainers": [container(3), container(2)]}, {"cpu": 3000}),
        ({"containers": [container(1)], "overhead": {"cpu": "250m", "memory": 5}}, {"cpu": 1250, "memory": 5}),
        (
            {"containers": [{"resources": {"requests": {"cpu": 0}, "limits": {"cpu": 2, "a/gpu": 1}}}]},
            {"a/gpu": 1},
        ),
        ({"containers": [{"resources": {"requests": {"memory": "500m"}}}] * 2}, {"memory": 1}),
        ({"containers": [container(1)], "resources": {"requests": {"cpu": 4, "a/gpu": 1}}}, {"cpu": 4000}),
        ({"containers": [container(1)], "resources": {"requests": {"cpu": 4}}, "overhead": {"cpu": 1}}, {"cpu": 5000}),
        ({"containers": [container(1)], "resources": {"limits": {"cpu": 4, "memory": 9}}}, {"cpu": 1000, "memory": 9}),
        ({"containers": [container(10**30)]}, {"cpu": 2**63 - 1}),
    ],
)
def test_specs(spec, expected):
    assert request(spec) == expected


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 9), st.booleans()), max_size=5), st.lists(st.integers(0, 9), min_size=1))
def test_the_request_is_the_peak_of_the_pods_life(inits, mains):
    moments = [cpu + sum(c for c, sidecar in inits[:index] if sidecar) for index, (cpu, _) in enumerate(inits)]
    moments.append(sum(mains) + sum(cpu for cpu, sidecar in inits if sidecar))
    spec = {
        "initContainers": [container(cpu, restartPolicy="Always" if sidecar else None) for cpu, sidecar in inits],
        "containers": [container(cpu) for cpu in mains],
    }
    assert request(spec).get("cpu", 0) == 1000 * max(moments)


def report(name, allocated, applied):
    return {"name": name, "allocatedResources": {"cpu": allocated}, "resources": {"requests": {"cpu": applied}}}


@pytest.mark.parametrize(
    ("wanted", "allocated", "applied", "conditions", "cores"),
    [(4, 2, 2, [], 4), (4, 2, 2, INFEASIBLE, 2), (1, 1, 3, [], 3), (1, 3, 2, [], 3)],
)
def test_resize(wanted, allocated, applied, conditions, cores):
    held = report("main", allocated, applied)
    by_container = request({"containers": [container(wanted)]}, {"containerStatuses": [held], "conditions": conditions})
    by_pod = request(
        {"containers": [{}], "resources": {"requests": {"cpu": wanted}}}, held | {"conditions": conditions}
    )
    assert by_container == by_pod == {"cpu": 1000 * cores}


def test_moving_cpu_between_containers_takes_no_more_room():
    spec = {"containers": [container(3, "a"), container(1, "b")]}
    assert request(spec, {"containerStatuses": [report("a", 1, 1), report("b", 3, 3)]}) == {"cpu": 4000}
