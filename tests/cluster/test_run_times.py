"""Estimates of when pods end, from finished pods as the API server sends them."""

import json
import math
import pickle
import random
from copy import deepcopy
from datetime import UTC, datetime

import pytest
from msgspec.structs import replace

from fairshare.cli.inputs.dumps import read_dumps
from fairshare.cluster.pods import run_times
from fairshare.cluster.records import Namespace, Pod
from fairshare.cluster.state import ClusterState
from fairshare.kube import sources
from fairshare.kube.decoding import see
from fairshare.kube.release.installation import OPERATOR_LABELS
from fairshare.runtime.watching.view import View

NOW = 100_000


def stamp(seconds):
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def pod(name, started, ran=None, *, namespace="a", owner="Job", cpu=1, phase="Succeeded", meta=None, **spec):
    """It has finished if it `ran` for so many seconds."""
    status = {"phase": "Running", "startTime": stamp(started)}
    if ran is not None:
        state = {"terminated": {"finishedAt": stamp(started + ran)}}
        status |= {"phase": phase, "containerStatuses": [{"name": "c", "state": state}]}
    references = [{"kind": owner, "name": f"of-{name}", "uid": f"of-{name}", "controller": True}]
    metadata = {"name": name, "namespace": namespace, "uid": f"{namespace}/{name}", "ownerReferences": references}
    spec |= {"nodeName": "n", "containers": [{"name": "c", "resources": {"requests": {"cpu": str(cpu)}}}]}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata | (meta or {}), "spec": spec, "status": status}


def finished(*seconds, name="done", first=0, **more):
    return [pod(f"{name}-{index}", first + index, ran, **more) for index, ran in enumerate(seconds)]


def seen(obj):
    found = see(sources.PODS, json.dumps(obj).encode())
    assert not found.fault
    return found


def watched(*objects):
    view = View(ClusterState(weights={"a": 1}), lambda _: None)
    for each in objects:
        view.observe(sources.PODS, seen(each))
    return view


def left(state, age=0, **more):
    """How much longer a pod of this age is expected to run."""
    return state.run_times.expected_end(seen(pod("p", NOW - age, **more)).record, NOW) - NOW


@pytest.mark.parametrize(("age", "expected"), [(0, 100), (80, 720), (500, 500), (1050, 0), (1200, math.inf)])
def test_only_the_pods_that_ran_as_long_count(age, expected):
    assert left(watched(*finished(10, 20, 50, 100, 600, 1000, 1000)).state, age) == expected


def test_two_runs_are_too_few():
    assert left(watched(*finished(60, 60)).state) == math.inf


def test_the_same_requests_tell_before_the_rest_of_the_namespace():
    state = watched(*finished(60, 60, 60), *finished(900, 900, 900, 900, name="big", cpu=8)).state
    assert [left(state), left(state, cpu=8), left(state, cpu=2), left(state, 100)] == [60, 900, 900, 800]


def test_jobs_tell_nothing_of_a_deployment_or_of_another_namespace():
    state = watched(*finished(60, 60, 60)).state
    assert left(state, owner="ReplicaSet") == left(state, namespace="b") == math.inf


def test_an_estimate_never_passes_the_limit():
    state, limited = watched(*finished(600, 600, 600)).state, {"terminationGracePeriodSeconds": 0}
    assert [left(state, 10, activeDeadlineSeconds=limit, **limited) for limit in (100, 1000)] == [90, 590]
    assert left(watched().state, 10, activeDeadlineSeconds=100, **limited) == 90


def test_a_waiting_pod_is_taken_to_start_now():
    waiting = replace(seen(pod("p", 0)).record, node=None, started=None)
    assert watched(*finished(60, 60, 60)).state.run_times.expected_end(waiting, NOW) == NOW + 60


def test_a_failed_pod_counts_and_one_that_was_deleted_while_it_ran_does_not():
    assert left(watched(*finished(60, 60, 60, phase="Failed")).state) == 60
    assert left(watched(*finished(60, 60, 60, meta={"deletionTimestamp": stamp(50)})).state) == math.inf


def test_a_run_outlives_its_pod_but_not_its_namespace():
    view = watched(*finished(60, 60, 60))
    view.state.put(Namespace("a"))
    for each in finished(60, 60, 60):
        view.observe(sources.PODS, seen(each), deleted=True)
    assert left(view.state) == 60
    view.state.remove(Namespace, "a")
    assert len(view.state.run_times) == 0


def test_a_pod_that_finishes_gives_its_room_back():
    assert not watched(pod("p", 0), pod("p", 0, 60)).state.pods


@pytest.mark.parametrize("seed", range(10))
def test_the_latest_runs_count_once_however_often_and_in_whatever_order_they_are_seen(seed):
    rng = random.Random(seed)
    old = finished(*(rng.randrange(5000, 9000) for _ in range(40)), name="old")
    new = finished(*(rng.randrange(100) for _ in range(run_times.RUNS_KEPT)), first=20_000)
    events = [*old, *new, *rng.choices(old + new[:3], k=80)]
    rng.shuffle(events)
    ours, plain = watched(*events).state, watched(*new).state
    assert [left(ours, age) for age in (0, 50, 200)] == [left(plain, 0), left(plain, 50), math.inf]


def test_the_namespace_that_finished_longest_ago_is_forgotten_first(monkeypatch):
    monkeypatch.setattr(run_times, "MOST_NAMESPACES", 2)
    state = watched(*(each for name in "abac" for each in finished(60, 60, 60, namespace=name))).state
    assert [left(state, namespace=name) for name in "abc"] == [60, math.inf, 60]


def test_many_kinds_of_pod_crowd_out_only_their_own_namespaces():
    many = [pod(f"p{cpu}", 1000, 5, cpu=cpu) for cpu in range(2, 2 + run_times.MOST_KINDS)]
    state = watched(*finished(60, 60, 60), *finished(60, 60, 60, namespace="b"), *many).state
    assert [left(state, namespace=name) for name in "ab"] == [5, 60]


def test_a_quantile_lies_between_the_runs():
    runs, running = watched(*finished(100, 200, 400)).state.run_times, seen(pod("p", NOW)).record
    assert [runs.expected_end(running, NOW, quantile) - NOW for quantile in (0, 0.75, 1)] == [100, 300, 400]


def test_a_pod_with_claims_is_like_finished_ones_whatever_devices_it_holds():
    claims = {"resourceClaims": [{"name": "gpu", "resourceClaimName": "c"}]}
    runs = watched(*finished(60, 60, 60, **claims), *finished(9, 9, 9, 9, name="big", cpu=8)).state.run_times
    running = seen(pod("p", NOW, **claims)).record
    with_device = replace(running.shape, request=tuple(sorted((*running.shape.request, ("example.com/gpu", 1)))))
    assert runs.expected_end(replace(running, shape=with_device), NOW) == NOW + 60


def test_copies_keep_the_runs_and_go_their_own_way():
    state = watched(*finished(60, 60, 60)).state
    copies, running = (deepcopy(state.run_times), pickle.loads(pickle.dumps(state.run_times))), pod("p", NOW)
    for each in finished(9, 9, 9, 9, name="later"):
        state.put(seen(each).record)
    assert left(state) == 9
    assert [each.expected_end(seen(running).record, NOW) for each in copies] == [NOW + 60] * 2


def test_a_dumps_finished_pods_count_but_none_is_taken_for_the_operator(tmp_path):
    items = finished(60, 60, 60, meta={"labels": dict(OPERATOR_LABELS)})
    (tmp_path / "dump.json").write_text(json.dumps({"kind": "List", "items": items}))
    reading = read_dumps([str(tmp_path / "dump.json")])
    assert not reading.operators
    assert not any(isinstance(record, Pod) for record in reading.records)
    assert left(reading.solve({"a": 1})[0]) == 60
