"""Whatever the API server stores costs at most that object. `--odd-cases=5000 -s` is a full run."""

import json
from collections import Counter

import pytest

from fairshare import names
from fairshare.cli.main import main
from fairshare.kube import sources
from tests.cluster.dra import objects as dra
from tests.e2e.test_foreign_gangs import VOLCANO, pod_group, with_pod_group_kinds
from tests.localcluster import objects
from tests.localcluster.odd_objects import MANAGED, accepted_objects, path_of, send
from tests.localcluster.odd_scenes import play
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect

IN_A_SCENE = 30
SOURCES = {source.name: source for source in sources.ALL}
# The tests define these without a schema, so they can hold a word where a number belongs.
WITHOUT_A_SCHEMA = {f"podgroups.{group}" for group in (names.PLUGINS_GROUPS, names.VOLCANO_GROUPS)}


@pytest.fixture(scope="module", autouse=True)
def _pod_group_kinds(cluster):
    for _ in with_pod_group_kinds(cluster.api):
        wait_for(
            lambda: all(send(cluster.api, "GET", SOURCES[name].path, None).ok for name in WITHOUT_A_SCHEMA), "the CRDs"
        )
        yield


def test_odd_objects_of_every_kind_are_read_and_harm_no_bystander(world, request):
    first, cases = (request.config.getoption(name) for name in ("--odd-seed", "--odd-cases"))
    namespace = world.namespace("odd-objects", weight=None)
    accepted = list(accepted_objects(world.api, namespace, range(first, first + cases)))
    unreadable = set()
    for start in range(0, len(accepted), IN_A_SCENE):
        scene = accepted[start : start + IN_A_SCENE]
        try:
            unreadable.update(play(scene, namespace))
        except Exception as error:
            error.add_note(f"Again: --odd-seed={scene[0][0]} --odd-cases={scene[-1][0] - scene[0][0] + 1}")
            raise
    kinds = Counter(source.name for _, source, _ in accepted)
    print(f"{cases} sent, {len(accepted)} accepted, {len(unreadable)} unreadable: {dict(kinds)}")
    assert [seed for seed, source, _ in accepted if seed in unreadable and source.name not in WITHOUT_A_SCHEMA] == []
    assert len(accepted) > cases / 4


def test_odd_objects_in_an_unmanaged_namespace_have_no_effect_on_others(world, local, capsys):
    (replica,) = local.replicas()
    logged = len(replica.log())
    odd, capped = world.namespace("odd", weight=None), world.namespace("capped", maximum="cpu=2")
    job = objects.job("odd", objects.pod(), 1, 1)
    job["spec"]["suspend"] = True
    job["spec"]["template"]["metadata"]["creationTimestamp"] = "0000-01-01T00:00:00Z"
    stored = {"jobs": job, "limitranges": {"metadata": {"name": "odd"}, "spec": {"limits": []}}}
    stored["limitranges"]["metadata"]["managedFields"] = [MANAGED | {"fieldsV1": "NESTED-1200"}]
    # Another operator that is built on kopf has this finalizer.
    stored["limitranges"]["metadata"]["finalizers"] = ["kopf.zalando.org/KopfFinalizerMarker"]
    limit_range = f"{path_of(sources.LIMIT_RANGES, odd)}/odd"
    if local.minor >= 34:
        template = stored["resourceclaimtemplates.resource.k8s.io"] = dra.template(None, dra.option(), name="odd")
        config = [{"opaque": {"driver": dra.DRIVER, "parameters": each}} for each in ("LISTS", "SURROGATE")]
        template["spec"]["spec"]["devices"]["config"] = config
    kind = f"podgroups.{names.VOLCANO_GROUPS}"

    def unreadable():
        return replica.metric("fairshare_unreadable_objects", kind=kind, first=f"{odd}/group")

    try:
        for name, body in stored.items():
            assert (answer := send(world.api, "POST", path_of(SOURCES[name], odd), body)).ok, answer.text
            assert name != "limitranges" or answer.content.count(b'"f:a"') == 1200
        pod_group(world, odd, VOLCANO, {"minMember": "three"})
        world.backlog(capped, 3)
        world.add_nodes(world.node("only"))
        world.expect_running({capped: 2})
        expect(unreadable, 1, hold=0)
        assert replica.metric("fairshare_unreadable_objects") == 1
        assert replica.metric("fairshare_leader") == 1
        log = replica.log()[logged:]
        assert f"Cannot read '{odd}/group' of the {kind}" in log
        assert "Restarting the watches" not in log
        assert " ERROR kopf." not in log
        assert b'"finalizers":["kopf.' in send(world.api, "GET", limit_range, None).content

        assert main(["plan", "--kubeconfig", str(local.kubeconfig), "-n", capped, "-o", "json"]) == 0
        report = json.loads(capsys.readouterr().out)
        assert round(report["namespaces"][0]["share"]["cpu"], 2) == 2
        assert any(f"PodGroup {odd}/group cannot be read" in warning for warning in report["warnings"])
    finally:
        send(world.api, "PATCH", limit_range, {"metadata": {"finalizers": None, "managedFields": [{}]}})
        for name in (*stored, kind):  # at once, since other tests list them with Python's own JSON
            send(world.api, "DELETE", path_of(SOURCES[name], odd), {})
    expect(unreadable, 0, hold=0)
