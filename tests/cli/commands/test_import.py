import json
import random

import pytest
import yaml

from fairshare.cli.main import main
from tests import dumps
from tests.dumps import GPU, node, pods

H100, A100, SPOT = {"model": "H100"}, {"model": "A100"}, {"pool": "spot"}
KUEUE, VOLCANO = "kueue.x-k8s.io/v1beta2", "scheduling.volcano.sh/v1beta1"


def manifest(version, kind, name, spec, **metadata):
    return {"apiVersion": version, "kind": kind, "metadata": {"name": name} | metadata, "spec": spec}


def quota(nominal, resource=GPU, **limits):
    return {"name": resource, "nominalQuota": nominal} | limits


def queue(name, flavors, kind="ClusterQueue", **spec):
    listed = [{"name": flavor, "resources": quotas} for flavor, quotas in flavors.items()]
    selector = {"namespaceSelector": {}} if kind == "ClusterQueue" else {}
    return manifest(KUEUE, kind, name, selector | {"resourceGroups": [{"flavors": listed}]} | spec)


def member(name, nominal, **limits):
    return queue(name, {"h100": [quota(nominal, **limits)]}, cohortName="lab")


def local(namespace, cluster_queue, **spec):
    return manifest(KUEUE, "LocalQueue", cluster_queue, {"clusterQueue": cluster_queue} | spec, namespace=namespace)


def namespace(name, **metadata):
    return {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name} | metadata}


def volcano(name, **spec):
    return manifest(VOLCANO, "Queue", name, spec)


def on(labels, amount, **more):
    return {"resources": {GPU: amount}} | ({"nodeSelector": labels} if labels else {}) | more


FLAVORS = [
    manifest(KUEUE, "ResourceFlavor", name, {"nodeLabels": labels})
    for name, labels in {"h100": H100, "a100": A100, "spot": SPOT, "any": {}}.items()
]
NODES = [node("h", gpus=8, cpu=64, labels=H100), node("a", gpus=8, cpu=64, labels=A100)]


@pytest.fixture
def run(tmp_path, capsys):
    command = dumps.runner(tmp_path, capsys, "import")
    return lambda *items, flags=(), status=0: command([*FLAVORS, *items], *flags, status=status)


def specs(output):
    return {team["metadata"]["name"]: team["spec"] for team in yaml.safe_load_all(output.out)}


def members(output):
    selectors = {name: spec.get("namespaceSelector") for name, spec in specs(output).items()}
    return {name: each["matchExpressions"][0]["values"] for name, each in selectors.items() if each}


@pytest.fixture
def gpus(tmp_path, capsys):
    """The GPUs that the printed Teams give to namespaces that each ask for so many."""

    def shares(output, nodes=NODES, **wanted):
        asking = [pod for name, count in wanted.items() for pod in pods(name, count, gpus=1)]
        items = [*nodes, *yaml.safe_load_all(output.out), *map(namespace, wanted), *asking]
        report = json.loads(dumps.runner(tmp_path, capsys, "plan")(items, "-o", "json").out)
        assert report["warnings"] == []
        return {each["name"]: round(each["share"].get(GPU, 0), 2) for each in report["namespaces"]}

    return shares


def test_the_teams_give_what_the_cohort_gave(run, gpus):
    output = run(member("x", 6), member("y", 2, borrowingLimit=1), member("z", 0), *map(local, "abc", "xyz"), *NODES)
    assert gpus(output, a=0, b=20, c=0) == {"a": 0, "b": 3, "c": 0}
    assert gpus(output, a=20, b=20, c=0) == {"a": 6, "b": 2, "c": 0}
    assert specs(output)["lab"] == {"maximum": [on({}, 8), on(H100, 8)]}
    assert (specs(output)["y"]["minimum"], specs(output)["y"]["maximum"]) == ([on(H100, 2)], [on({}, 3), on(H100, 3)])
    assert "maximum" not in specs(output)["x"] and "ClusterQueue x, y: a nominalQuota is not all of" in output.err


@pytest.mark.parametrize("seed", range(12))
def test_every_queue_gets_its_quota_and_no_more_than_it_could_borrow(run, gpus, seed):
    rng, names = random.Random(seed), "abc"
    # No queue has all of a flavor, and each has far more CPU than there is.
    split = {flavor: rng.sample(rng.choice([(4, 4, 0), (6, 1, 1), (3, 3, 2)]), 3) for flavor in ("h100", "a100")}
    borrows = {name: rng.randint(0, 2) for name in names}
    queues = [
        queue(
            name,
            {"any": [quota(rng.choice([1000, 9000]), "cpu")]}
            | {flavor: [quota(parts[index], borrowingLimit=borrows[name])] for flavor, parts in split.items()},
            cohortName="lab",
            fairSharing={"weight": rng.choice(["500m", 1, 9])},
        )
        for index, name in enumerate(names)
    ]
    output = run(*queues, *map(local, names, names), *NODES)
    nominal = {name: split["h100"][index] + split["a100"][index] for index, name in enumerate(names)}
    assert gpus(output, a=20, b=20, c=20) == nominal
    alone = sum(min(8, parts[0] + borrows["a"]) for parts in split.values())
    assert gpus(output, a=20, b=0, c=0)["a"] == alone


@pytest.mark.parametrize(
    ("items", "expected"),
    [
        ([member("x", 8), member("y", 0), *NODES], {"owns": [{"nodeSelector": H100}]}),
        ([member("x", 8, lendingLimit=0), *NODES], {"owns": [{"nodeSelector": H100, "lend": False}]}),
        (
            [member("x", 8, lendingLimit=6), *NODES],
            {"owns": [{"nodeSelector": H100}], "minimum": [on(H100, 2, lend=False)]},
        ),
        ([member("x", 7), *NODES], {"minimum": [on(H100, 7)]}),
        ([member("x", 8)], {"minimum": [on(H100, 8)]}),
        ([member("x", 8), member("y", 1), *NODES], {"minimum": [on(H100, 8)]}),
        ([member("x", 8), queue("y", {"any": [quota(1)]}), *NODES], {"minimum": [on(H100, 8)]}),
        ([member("x", 6, lendingLimit=2)], {"minimum": [on(H100, 6), on(H100, 4, lend=False)]}),
        ([member("x", 6, lendingLimit=0)], {"minimum": [on(H100, 6, lend=False)]}),
    ],
)
def test_a_quota_is_owned_only_if_it_is_all_of_nodes_that_nobody_else_has_a_quota_on(run, items, expected):
    assert specs(run(*items))["x"] == {"parent": "lab"} | expected


def test_nodes_without_accelerators_are_owned_by_nearly_all_their_cpu_and_memory(run):
    def owns(cpu):
        quotas = [quota(cpu, "cpu"), quota("95Gi", "memory")]
        return specs(run(queue("x", {"h100": quotas}), node("n", cpu=10, memory="100Gi", labels=H100)))["x"].get("owns")

    assert (owns("9500m"), owns(5)) == ([{"nodeSelector": H100}], None)


def test_a_queue_without_a_cohort_borrows_nothing_and_stays_off_the_flavors_of_others(run):
    cpu_only = queue("z", {"any": [quota("1500m", "cpu"), quota("4Gi", "memory")]})
    found = specs(run(queue("x", {"h100": [quota(2)]}), queue("y", {"a100": [quota(3)]}), cpu_only))
    assert found["x"] == {"minimum": [on(H100, 2)], "maximum": [on({}, 2), on(A100, 0), on(H100, 2)]}
    amounts = {"cpu": "1500m", "memory": "4Gi"}
    assert found["z"] == {"minimum": [{"resources": amounts}], "maximum": [{"resources": amounts | {GPU: 0}}]}


def test_a_flavor_without_labels_adds_to_every_maximum_but_only_to_its_own_minimum(run):
    found = specs(run(queue("x", {"any": [quota(1)], "h100": [quota(2)]})))["x"]
    assert (found["minimum"], found["maximum"]) == ([on({}, 3), on(H100, 2)], [on({}, 3), on(H100, 3)])


def test_a_cohort_may_fill_one_flavors_nodes_with_the_quota_of_a_flavor_without_labels(run, gpus):
    output = run(member("x", 4), queue("y", {"any": [quota(4)]}, cohortName="lab"), *map(local, "ab", "xy"))
    assert gpus(output, NODES[:1], a=20, b=20) == {"a": 4, "b": 4}
    assert specs(output)["lab"] == {"maximum": [on({}, 8), on(H100, 8)]}


@pytest.mark.parametrize(("other", "maximum"), [("any", None), ("spot", None), ("a100", [on(H100, 2)])])
def test_borrowing_without_limit_lifts_the_maximum_of_flavors_that_can_have_the_same_nodes(run, other, maximum):
    flavors = {"h100": [quota(2, borrowingLimit=0)], other: [quota(1)]}
    assert specs(run(queue("x", flavors, cohortName="lab")))["x"].get("maximum") == maximum


def test_flavors_that_partly_overlap_are_warned_of(run):
    output = run(queue("x", {"h100": [quota(2)], "spot": [quota(1)], "any": [quota(4)]}))
    assert specs(output)["x"]["maximum"] == [on({}, 7), on(H100, 7), on(SPOT, 7)]
    assert "ClusterQueue x: a node can be in several of the flavors h100, spot, so" in output.err
    assert "several" not in run(queue("x", {"h100": [quota(2)], "a100": [quota(1)], "spot": [quota(1, "cpu")]})).err


def test_a_minimum_comes_on_top_of_the_owned_nodes_that_it_counts(run, gpus):
    x = queue("x", {"h100": [quota(8)], "any": [quota(4)]}, cohortName="lab")
    y = queue("y", {"a100": [quota(4)]}, cohortName="lab", fairSharing={"weight": 9})
    output = run(x, y, *map(local, "ab", "xy"), *NODES)
    assert gpus(output, a=20, b=20) == {"a": 12, "b": 4}
    assert (specs(output)["x"]["owns"], specs(output)["x"]["minimum"]) == ([{"nodeSelector": H100}], [on({}, 12)])


def test_what_a_lending_limit_keeps_comes_on_top_of_owned_nodes_that_are_not_lent(run, gpus):
    x = queue("x", {"h100": [quota(8, lendingLimit=0)], "any": [quota(4, lendingLimit=1)]}, cohortName="lab")
    output = run(x, queue("y", {"a100": [quota(4)]}, cohortName="lab"), *map(local, "ab", "xy"), *NODES)
    assert specs(output)["x"]["minimum"] == [on({}, 12), on({}, 11, lend=False)]
    assert gpus(output, a=0, b=20)["b"] == gpus(output, a=8, b=20)["b"] == 5


def test_a_lending_limit_that_pods_of_another_flavor_use_up_is_warned_of(run):
    output = run(queue("x", {"h100": [quota(4)], "any": [quota(4, lendingLimit=1)]}, cohortName="lab"))
    said = "what a lendingLimit keeps free is also used up"
    assert f"ClusterQueue x: {said}" in output.err and said not in run(member("x", 6, lendingLimit=2)).err


@pytest.mark.parametrize(("resource", "amount"), [("cpu", 10), ("memory", "8Gi"), ("pods", 5), ("x.io/nic", 2)])
def test_a_limit_holds_on_nodes_outside_the_queues_flavors(run, resource, amount):
    total = {"resources": {resource: amount}}
    found = specs(run(queue("x", {"spot": [quota(amount, resource)]})))
    assert found["x"]["maximum"] == [total, total | {"nodeSelector": SPOT}]


def test_of_too_many_maximums_those_for_all_nodes_are_kept(run):
    pools = [manifest(KUEUE, "ResourceFlavor", f"p{n}", {"nodeLabels": {"pool": f"p{n}"}}) for n in range(16)]
    output = run(*pools, queue("x", {f"p{n}": [quota(1, "cpu"), quota("1Gi", "memory")] for n in range(16)}))
    assert specs(output)["x"]["maximum"][0] == {"resources": {"cpu": 16, "memory": "16Gi"}}
    assert "a Team's maximum holds 16 amounts" in output.err


def test_a_cohorts_quota_and_limits_add_to_its_members(run):
    lab = queue("lab", {"h100": [quota(1, borrowingLimit=2, lendingLimit=1)]}, kind="Cohort", parentName="top")
    old = queue("top", {"h100": [quota(4)]}, cohort="top") | {"apiVersion": "kueue.x-k8s.io/v1beta1"}
    found = specs(run(lab, member("x", 2), old))
    assert list(found) == ["top-cohort", "lab", "x", "top"]
    assert found["top-cohort"] == {"maximum": [on({}, 7), on(H100, 7)]}
    minimum = [on(H100, 3), on(H100, 2, lend=False)]
    assert found["lab"] == {"parent": "top-cohort", "minimum": minimum, "maximum": [on({}, 5), on(H100, 5)]}


def test_namespaces_join_by_their_local_queues(run):
    picky = queue("z", {}, namespaceSelector={"matchLabels": {"team": "z"}})
    queues = [local("a", "x"), local("b", "x"), local("b", "y"), local("c", "z"), local("d", "z"), local("e", "gone")]
    output = run(member("x", 1), member("y", 2), picky, *queues, namespace("c"), namespace("d", labels={"team": "z"}))
    assert members(output) == {"x": ["a"], "y": ["b"], "z": ["d"]}
    for said in ("b: a namespace has one team, so it joins y", "c/z: its ClusterQueue's names", "gone was not found"):
        assert said in output.err


def test_without_local_queues_a_selector_is_kept_unless_it_selects_all(run):
    output = run(member("x", 1), queue("y", {}, namespaceSelector={"matchLabels": {"gpu": True}}))
    assert specs(output)["y"]["namespaceSelector"] == {"matchLabels": {"gpu": "true"}}
    assert "namespaceSelector" not in specs(output)["x"] and "ClusterQueue x: no namespace was found" in output.err


def test_annotations_are_commands_so_that_no_namespace_is_applied_over(run):
    items = member("x", 1), local("a", "x", fairSharing={"weight": "2500m"})
    command = "kubectl annotate --overwrite namespace a fairshare.sched/weight=2.5\n"
    assert run(*items, flags=["-o", "sh"]).out == command
    output = run(*items)
    assert output.out.endswith(f"# {command}") and "-o sh prints" in output.err
    assert json.loads(run(*items, flags=["-o", "json"]).out)["items"] == list(yaml.safe_load_all(output.out))


DEFAULTS = {
    "queueingStrategy": "BestEffortFIFO",
    "stopPolicy": "None",
    "flavorFungibility": {"whenCanBorrow": "MayStopSearch", "whenCanPreempt": "TryNextFlavor"},
    "preemption": {
        "reclaimWithinCohort": "Never",
        "withinClusterQueue": "Never",
        "borrowWithinCohort": {"policy": "Never"},
    },
}


def test_kueues_defaults_cause_no_warning(run):
    assert run(queue("x", {"h100": [quota(8)]}, **DEFAULTS), local("a", "x"), *NODES).err == ""


@pytest.mark.parametrize(
    ("item", "said"),
    [
        (queue("x", {}, queueingStrategy="StrictFIFO"), "StrictFIFO"),
        (queue("x", {}, stopPolicy="Hold"), "stopPolicy"),
        (queue("x", {}, preemption={"reclaimWithinCohort": "Any"}), "reclaim.enabled=true"),
        (queue("x", {}, admissionChecks=["provision"]), "admission checks"),
        (queue("x", {}, fairSharing={"weight": 0}), "a weight cannot be 0, so it is 0.001"),
        (queue("x", {}, cohortname="lab"), "'spec.cohortname' has no effect"),
        (queue("x", {"gone": [quota(1)]}), "ResourceFlavor gone was not found"),
        (queue("x", {"any": [quota(1, "credits")]}), "credits is no resource of a node"),
        (queue("x", {"any": [quota(1), quota(9, "cpu")]}), "no minimum is set for cpu"),
        (queue("x", {"any": [quota(1, f"x.io/r{n:02}") for n in range(17)]}), "some of x.io/r16 are left out"),
        (volcano("x", priority=5), "priority is left out"),
        (volcano("x", parent="gone"), "its parent gone was not found"),
        (volcano("x", capability={"deviceclass/gpu.nvidia.com": 1}), "is no resource of a node"),
    ],
)
def test_what_is_not_translated_is_named(run, item, said):
    assert said in run(item).err


def test_a_local_queue_without_a_namespace_is_warned_of(run):
    output = run(member("x", 1), local(None, "x"))
    assert members(output) == {"x": ["default"]} and "LocalQueue x names no namespace" in output.err


@pytest.mark.parametrize(
    ("items", "said"),
    [
        ([], "the input has no ClusterQueue of Kueue or Queue of Volcano"),
        ([volcano("x") | {"apiVersion": "scheduling.run.ai/v2"}], "the input has no"),
        ([member("x", 1), volcano("y")], "--from"),
        ([member("x", "lots")], "ClusterQueue x: nvidia.com/gpu: 'lots' is not a quantity"),
        ([member("x", 1, borrowingLimit=-1)], "is negative"),
        ([queue("x", {"any": [{"name": GPU}]})], "nominalQuota"),
        ([queue("x", {"any": [quota(1), quota(2)]})], "two quotas"),
        ([queue("x", {}, namespaceSelector={"matchExpressions": [{"key": "a", "operator": "Is"}]})], "'Is' is not In"),
        ([member("No Name", 1)], "not a valid name"),
        ([member("x", 1), local("a b", "x")], "not a namespace's name"),
        ([member("x", 1), queue("lab", {}, kind="Cohort", parentName="lab")], "circle"),
        ([volcano("x", parent="y"), volcano("y", parent="x")], "circle"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_printed(run, items, said):
    output = run(*items, status=2)
    assert said in output.err and output.out == ""


def test_volcanos_queues(run):
    limits = {"deserved": {GPU: 4, "cpu": 9}, "guarantee": {"resource": {GPU: 1}}, "capability": {GPU: 6, "cpu": 0}}
    items = [
        volcano("root", capability={"cpu": 99}),
        volcano("top", parent="root", weight=3),
        volcano("x", parent="top", reclaimable=False, **limits),
        volcano("default"),
        namespace("a", annotations={"scheduling.volcano.sh/queue-name": "x"}),
        manifest(VOLCANO, "PodGroup", "g", {"queue": "default"}, namespace="a"),
        manifest("batch.volcano.sh/v1alpha1", "Job", "j", {}, namespace="b"),
        manifest("batch/v1", "Job", "j", {}, namespace="c"),
        member("of-kueue", 1),
    ]
    output = run(*items, flags=["--from=volcano"])
    found = specs(output)
    assert list(found) == ["default", "top", "x"] and found["top"] == {"weight": 3}
    assert (found["x"]["minimum"], found["x"]["maximum"]) == ([on({}, 4), on({}, 1, lend=False)], [on({}, 6)])
    assert members(output) == {"default": ["b"], "x": ["a"]}
    assert output.out.endswith("namespace a fairshare.sched/reclaim=false\n")


def test_a_limit_on_volcanos_root_is_warned_of(run):
    said = "Queue root: its capability is left out"
    assert said in run(volcano("root", capability={"cpu": 99}), volcano("x")).err
    assert said not in run(volcano("root"), volcano("x")).err


def test_a_folder_may_hold_other_files_but_no_broken_queue(tmp_path, capsys):
    (tmp_path / "queue.yaml").write_text(yaml.safe_dump(volcano(7, weight=2)))
    (tmp_path / "chart.yaml").write_text("{{ if .Values.x }}: [")
    assert main(["import", "-f", str(tmp_path)]) == 0
    assert specs(capsys.readouterr()) == {"7": {"weight": 2}}
    (tmp_path / "cut.yaml").write_text(f"apiVersion: {VOLCANO}\nspec: [")
    assert main(["import", "-f", str(tmp_path)]) == 2


def test_a_cluster_is_read_in_the_version_that_it_serves(api, capsys):
    api.answers.update(
        clusterqueues=[404, [member("x", 8)]], cohorts=[404] * 3, resourceflavors=[FLAVORS], queues=[404]
    )
    api.answers.update(localqueues=[[local("a", "x")]], nodes=[NODES])
    assert main(["import", "--kubeconfig", api.kubeconfig]) == 0
    output = capsys.readouterr()
    assert (specs(output)["x"]["owns"], members(output), output.err) == ([{"nodeSelector": H100}], {"x": ["a"]}, "")
    assert "/apis/kueue.x-k8s.io/v1beta1/clusterqueues" in api.asked


@pytest.mark.parametrize(
    ("answers", "status", "said"),
    [
        ({}, 1, "the cluster has no"),
        ({"clusterqueues": [403]}, 1, "clusterqueues"),
        ({"clusterqueues": [[member("x", 1)]], "cohorts": [403]}, 1, "cohorts"),
        ({"clusterqueues": [403], "queues": [[volcano("x")]]}, 0, "some queues may be missing"),
    ],
)
def test_a_missing_right_is_never_taken_for_an_empty_list(api, capsys, answers, status, said):
    api.answers.update(answers)
    assert main(["import", "--kubeconfig", api.kubeconfig]) == status
    assert said in capsys.readouterr().err
