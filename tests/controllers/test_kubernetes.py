"""Kubernetes' own controllers; and pods shaped as in the source of Kueue 0.18, Koordinator and JupyterHub."""

import json

import pytest

from tests.controllers.gangs import ALL, bound, expect_started, expect_too_large, expect_whole, template
from tests.localcluster import objects
from tests.localcluster.cluster import RELEASE
from tests.localcluster.gangs import SIZE, marked
from tests.localcluster.world import expect


def annotated(body, annotations=ALL):
    return body | {"metadata": body["metadata"] | {"annotations": annotations}}


@pytest.mark.parametrize(
    ("plural", "body"),
    [
        ("jobs", objects.job("work", template(), 3, 3)),
        ("deployments", objects.controller("work", template(), replicas=3)),
        ("statefulsets", objects.controller("work", template(), replicas=3)),
    ],
    ids=["Job", "Deployment", "StatefulSet"],
)
def test_one_annotation_on_a_controller_makes_a_gang(world, plural, body):
    namespace = world.namespace("a")
    world.add_nodes(world.node("some", cpu=2))
    world.api.create(plural, annotated(body), namespace)
    expect_whole(world, namespace, 3, cpu=1)


def test_no_job_of_a_burst_starts_in_part(world):
    namespace = world.namespace("a")
    world.add_nodes(world.node("some", cpu=8))
    for index in range(30):
        world.api.create("jobs", annotated(objects.job(f"work{index}", template(), 3, 3)), namespace)
    expect(lambda: len(world.api.list("pods", namespace)), 90, timeout=60, hold=0)
    world.expect_running({namespace: 6}, hold=2)
    assert len({name.partition("-")[0] for name in bound(world, namespace)}) == 2


def test_without_its_annotation_a_job_is_no_gang_any_more(world):
    namespace = world.namespace("a")
    world.add_nodes(world.node("some", cpu=2))
    world.api.create("jobs", annotated(objects.job("work", template(), 3, 3)), namespace)
    expect_too_large(world, namespace)
    world.api.patch("jobs", "work", {"metadata": {"annotations": None}}, namespace)
    expect_started(world, namespace, 2)


def test_a_pod_group_that_kueue_names_in_an_annotation_starts_whole(world):
    namespace = world.namespace("a")
    world.add_nodes(world.node("some", cpu=2))
    marks = {"kueue.x-k8s.io/pod-group-name": "group", "kueue.x-k8s.io/pod-group-total-count": "3"}
    for _ in range(3):
        world.api.create("pods", marked(objects.pod(), marks), namespace)
    expect_whole(world, namespace, 3, cpu=1)


def test_gangs_that_koordinator_joins_start_together(world):
    namespace = world.namespace("a")
    world.add_nodes(world.node("some", cpu=2))
    groups = json.dumps([f"{namespace}/master", f"{namespace}/workers"])
    for name, size in (("master", 1), ("workers", 2), ("workers", 2)):
        marks = {"name": name, "min-available": str(size), "groups": groups}
        marks = {f"gang.scheduling.koordinator.sh/{key}": value for key, value in marks.items()}
        world.api.create("pods", marked(objects.pod(schedulerName="koord-scheduler"), marks), namespace)
    expect_whole(world, namespace, 3, cpu=1)


@pytest.mark.parametrize(
    ("scheduler", "labels", "routed"),
    [
        ("gke.io/optimize-utilization-scheduler", {}, True),
        ("hub-user-scheduler", {"app": "jupyterhub"}, True),
        ("hub-user-scheduler", {}, False),
        ("another", {"app": "jupyterhub"}, False),
    ],
)
def test_other_names_of_kube_scheduler_are_routed_whatever_names_are_set(world, scheduler, labels, routed):
    namespace = world.namespace("a")
    # The API server routes the first by itself, and asks the operator about a member of a gang.
    for annotations in ({}, {SIZE: "2"}):
        pod = marked(objects.pod(cpu=0, labels=labels, schedulerName=scheduler), annotations)
        spec = world.api.create("pods", pod, namespace, dryRun="All")["spec"]
        assert spec["schedulerName"] == (RELEASE if routed else scheduler)
        assert ("schedulingGates" in spec) == bool(routed and annotations)
