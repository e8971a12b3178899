import json

import pytest
import yaml

from fairshare.cli.main import main
from tests.cli.commands import test_teams as teams
from tests.cluster.dra import objects as claims
from tests.dumps import GPU, namespace, node, operator, pods, runner

MODEL = "nvidia.com/gpu.product"
DAEMON = {"ownerReferences": [{"kind": "DaemonSet", "name": "logs", "controller": True}]}


def gpu_node(name, model, gpus=4, cpu=32, **labels):
    return node(name, cpu=cpu, gpus=gpus, labels={MODEL: model} | labels)


def small(name, pool="small", cpu=4):
    return node(name, cpu=cpu, labels={"pool": pool})


def daemon(on, cpu):
    (pod,) = pods("kube-system", 1, f"logs-{on}", cpu=cpu, nodeName=on)
    return pod | {"metadata": pod["metadata"] | DAEMON}


# `picky` waits for H100s, while two A100s and both small nodes are idle.
GPUS = [
    *(gpu_node("a", "A100"), gpu_node("h", "H100"), small("s1"), small("s2")),
    *map(namespace, ("either", "picky")),
    *pods("either", 2, gpus=1),
    *pods("picky", 10, gpus=1, nodeSelector={MODEL: "H100"}),
]
TWO_POOLS = [small("s"), small("l", "large", 16), namespace("a", 3), namespace("b"), *pods("a", 40), *pods("b", 40)]


@pytest.fixture
def advise(tmp_path, capsys):
    return runner(tmp_path, capsys, "advise")


@pytest.fixture
def advice(advise):
    return lambda items, *flags: json.loads(advise(items, *flags, "-o", "json").out)


@pytest.fixture
def plan(tmp_path, capsys):
    return runner(tmp_path, capsys, "plan")


@pytest.fixture
def cpus(plan):
    """Each namespace's share before and after."""

    def run(items, *flags):
        entries = json.loads(plan(items, *flags, "-o", "json").out)["namespaces"]
        return {each["name"]: (each["before"]["share"]["cpu"], each["share"].get("cpu", 0)) for each in entries}

    return run


def test_added_and_removed_nodes_show_before_and_after(plan, cpus):
    rows = [line.split()[:6] for line in plan(TWO_POOLS, "--add=small=2").out.splitlines() if " pods " not in line]
    assert rows[1:] == [["a", "3", "cpu", "15", "21", "+6"], ["b", "1", "cpu", "5", "7", "+2"]]
    assert cpus(TWO_POOLS, "--remove=large=1") == {"a": (15, 3), "b": (5, 1)}
    assert cpus(TWO_POOLS, "--remove=large=1", "--add=large=1", "--add=large=1") == {"a": (15, 27), "b": (5, 9)}
    assert cpus(TWO_POOLS, "--add=small=1", "--weight=a=1") == {"a": (15, 12), "b": (5, 12)}


def test_removing_every_node_leaves_no_share(plan, cpus):
    assert cpus(TWO_POOLS, "--remove=large=1", "--remove=small=1") == {"a": (15, 0), "b": (5, 0)}
    assert "can run nowhere" in plan(GPUS, "--remove=H100=1").err


def test_a_new_node_runs_the_daemons_and_no_other_pods(cpus):
    items = [small("s", cpu=8), daemon("s", 1), *pods("other", 3, nodeName="s"), namespace("a"), *pods("a", 40)]
    assert cpus(items, "--add=small=1") == {"a": (4, 11)}


def test_a_node_added_to_a_cordoned_pool_is_open(cpus):
    cordoned = small("s") | {"spec": {"unschedulable": True}}
    items = [cordoned, namespace("a"), *pods("a", 1, "run", nodeName="s"), *pods("a", 9)]
    assert cpus(items, "--add=small=1") == {"a": (1, 5)}


def test_a_pod_pinned_to_a_node_gains_nothing_from_its_twin(cpus):
    host = {"kubernetes.io/hostname": "s"}
    items = [node("s", cpu=4, labels={"pool": "small"} | host), namespace("a"), *pods("a", 9, nodeSelector=host)]
    assert cpus(items, "--add=small=1") == {"a": (4, 4)}


def test_unmanaged_pods_of_a_removed_node_take_room_elsewhere(plan, cpus):
    others = [*pods("other", 1, "one", nodeName="s1"), *pods("other", 2, "two", nodeName="s2")]
    items = [small("s1"), small("s2"), *others, namespace("a"), *pods("a", 9)]
    assert cpus(items, "--remove=small=1") == {"a": (5, 1)}
    assert "--remove leaves no node for pod other/" in plan(items, "--remove=small=2").err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--add=smal=1"], "did you mean small?"),
        (["--add=gpu=1"], "the pools are large, small"),
        (["--remove=small=2"], "has only 1 node"),
        (["--add=small=10000", "--add=large=1"], "at most 10000"),
    ],
)
def test_a_wrong_change_names_its_cause(plan, flags, cause):
    assert cause in plan(TWO_POOLS, *flags, status=2).err


@pytest.mark.parametrize(
    "flags",
    [["plan", "--add", value] for value in ("small", "=1", "small=0", "small=1.5", "small=-1", "small=10001")]
    + [["advise", "--cost", value] for value in ("small", "small=0", "small=nan", "small=inf", "small=$3")],
)
def test_a_wrong_flag_is_refused(flags, capsys):
    with pytest.raises(SystemExit) as stop:
        main([*flags, "-f", "-"])
    assert stop.value.code == 2
    assert flags[1] in capsys.readouterr().err


def test_every_answer_as_data(advise, advice):
    found = advice(GPUS)
    assert yaml.safe_load(advise(GPUS, "-o", "yaml").out) == found
    four, two = ({"cpu": count, GPU: count, "pods": count} for count in (4, 2))
    no_cost = {"cost": None, "workPerCost": None}
    assert found == {
        "add": [{"pool": "H100", "work": 0.5, "gain": four, "starts": four, "binds": [GPU]} | no_cost],
        "stranded": [],
        "remove": [{"pool": "small", "nodes": ["s1", "s2"], "of": 2, "saves": None}],
        "accept": [
            {"namespace": "picky", "label": MODEL, "model": "A100", "work": 0.25, "gain": two, "fromOthers": {}}
        ],
        "warnings": [],
    }


def test_every_answer_as_a_table(advise):
    rows = [line.split() for line in advise(GPUS, "--cost=H100=10", "--cost=small=0.25").out.splitlines()]
    assert ["H100", "+50%", "10", "5%", GPU, "4", f"cpu=4,{GPU}=4,pods=4"] in rows
    assert ["small", "2/2", "0.5", "s1,", "s2"] in rows
    assert ["picky", "A100", f"{GPU}=2", "0"] in rows


def test_an_empty_cluster_gets_four_plain_answers(advise):
    printed = advise([namespace("a")])
    assert len([line for line in printed.out.splitlines() if line]) == 4
    assert "there are no nodes" in printed.err
    assert "there are no pools" in advise([namespace("a")], "--cost=x=1", status=2).err


@pytest.mark.parametrize(
    ("costs", "order"),
    [
        ([], ["large", "small"]),
        (["large=5", "small=1"], ["small", "large"]),
        (["large=3", "small=1"], ["large", "small"]),
        (["small=100"], ["small", "large"]),
    ],
)
def test_costs_rank_by_gain_for_the_money(advice, costs, order):
    found = advice(TWO_POOLS, *(f"--cost={cost}" for cost in costs))
    assert [each["pool"] for each in found["add"]] == order
    assert any("no --cost is given for large" in warning for warning in found["warnings"]) == (len(costs) == 1)


def test_costs_come_from_the_prices_unless_a_flag_gives_them(advice):
    def costs(prices, *flags):
        found = advice([*GPUS, operator(*(f"--price={price}" for price in prices))], *flags)
        return {each["pool"]: each["cost"] for each in found["add"]}["H100"], found["remove"][0]["saves"]

    assert costs(["H100=3", f"{GPU}=1", "cpu=0.25"]) == (4 * 3 + 32 * 0.25, 2)
    assert costs([f"{GPU}=1", "cpu=0.25"], "--cost=small=7") == (12, 14)
    assert costs(["cpu=0.25"]) == (None, 2)  # its CPUs alone would make a GPU node look cheap


def test_one_namespace_counts_its_own_gain(advice):
    assert [each["gain"]["cpu"] for each in advice(TWO_POOLS, "-n", "b")["add"]] == [4, 1]
    found = advice(GPUS, "-n", "either")
    assert found["add"] == found["accept"] == []


def test_a_node_helps_pods_that_cannot_use_it_by_drawing_others_away(advice):
    items = [*GPUS, *pods("either", 4, "more", gpus=1)]
    gains = {each["pool"]: each["gain"][GPU] for each in advice(items, "-n", "picky", "--weight=either=3")["add"]}
    assert gains == {"A100": 2, "H100": 4}


def test_a_new_node_helps_a_pod_that_unmanaged_pods_shut_out(advice):
    items = [small("s"), *pods("other", 2, nodeName="s"), namespace("a"), *pods("a", 1, cpu=3)]
    assert [(each["pool"], each["gain"]["pods"]) for each in advice(items)["add"]] == [("small", 1)]


def test_what_binds_is_not_what_the_node_is_known_for(advice):
    items = [node("g", cpu=32, memory="16Gi", gpus=8), namespace("a"), *pods("a", 20, gpus=1, memory="8Gi")]
    found = advice(items)
    assert found["add"][0]["binds"] == ["memory"]
    assert [(each["lacks"], each["gain"]) for each in found["stranded"]] == [(["memory"], 6)]


@pytest.mark.parametrize(
    ("work", "stranded"),
    [
        (pods("a", 9, gpus=1, cpu=4), (0, 2)),
        (pods("a", 3, gpus=1, cpu=4), (0, 1)),
        (pods("a", 9, gpus=1, cpu=12), (4, 4)),  # no node has that much
        ([*pods("a", 2, "run", gpus=1, cpu=4, nodeName="g"), *pods("a", 1, gpus=1, cpu=4)], (2, 1)),
        ([*pods("other", 7, "run", nodeName="g"), *pods("a", 9, gpus=1, cpu=2)], (4, 4)),
        (pods("a", 2, gpus=1, cpu=4), None),  # idle, but nobody waits
        (pods("a", 9, gpus=1, cpu=2), None),  # CPU runs out, but so do the GPUs
        (pods("a", 9, gpus=1, cpu=12, nodeSelector={MODEL: "H100"}), None),
    ],
)
def test_stranded_devices(advice, work, stranded):
    found = advice([gpu_node("g", "T4", cpu=8), namespace("a"), *work])["stranded"]
    idle, gain = stranded or (0, 0)
    assert found == [{"pool": "T4", "device": GPU, "lacks": ["cpu"], "idle": idle, "gain": gain}] * bool(stranded)


def test_a_device_stranded_by_where_pods_happen_to_run_gains_no_share(advice):
    running = [*pods("a", 8, "cpu", nodeName="g"), *pods("a", 1, gpus=1)]
    found = advice([gpu_node("g", "T4", cpu=8), small("s", cpu=16), namespace("a"), *running])["stranded"]
    assert [(each["idle"], each["gain"]) for each in found] == [(4, 0)]


def on_each(owner, cpu, count=4, **details):
    return [pod for n in range(count) for pod in pods(owner, 1, f"run{n}", cpu=cpu, nodeName=f"s{n}", **details)]


@pytest.mark.parametrize(
    ("work", "spare"),
    [
        (on_each("a", 1), 3),
        (on_each("a", 2), 2),
        (on_each("a", 3), 0),  # twelve CPUs of three nodes, but only one such pod fits on each
        (on_each("other", 2), 2),
        ([*on_each("other", 1), *pods("a", 5)], 1),
        ([daemon(f"s{n}", 2) for n in range(4)] + pods("a", 2), 3),
        (pods("a", 4, cpu=3), 0),
        ([*on_each("a", 1), *pods("a", 1, cpu=4)], 0),  # it waits for a node to drain
        (pods("a", 17), 0),
        (on_each("a", 1, count=2, volumes=[{"name": "v", "persistentVolumeClaim": {"claimName": "data"}}]), 2),
    ],
)
def test_spare_nodes(advice, work, spare):
    found = advice([*(small(f"s{n}") for n in range(4)), namespace("a"), *work])["remove"]
    assert sum(len(each["nodes"]) for each in found) == spare


def test_a_node_serves_a_pod_that_is_within_its_share_and_fits_nowhere(advice):
    nodes = [*(small(f"s{n}") for n in range(4)), small("t", "tiny", 2)]
    (found,) = advice([*nodes, namespace("a"), *on_each("a", 3), *pods("a", 1, cpu=3)])["add"]
    assert (found["pool"], found["gain"], found["starts"]) == ("small", {}, {"cpu": 3, "pods": 1})
    assert found["work"] == pytest.approx(3 / 18, abs=1e-4)
    assert advice([*nodes, namespace("a"), *on_each("a", 3, count=3), *pods("a", 1, cpu=3)])["add"] == []


def gang(size, **details):
    marks = {"annotations": {"fairshare.sched/gang": "g", "fairshare.sched/gang-size": str(size)}}
    return [pod | {"metadata": pod["metadata"] | marks} for pod in pods("a", size, **details)]


def test_a_gang_gains_only_if_all_of_it_would_fit(advice):
    cluster, picky = [*GPUS[:2], namespace("a")], {"gpus": 1, "nodeSelector": {MODEL: "H100"}}
    found = advice([*cluster, *gang(6, **picky)])
    assert [(each["pool"], each["gain"][GPU], each["starts"]) for each in found["add"]] == [("H100", 6, {})]
    assert [(each["model"], each["gain"][GPU]) for each in found["accept"]] == [("A100", 6)]
    found = advice([*cluster, *gang(9, **picky)])
    assert found["add"] == found["accept"] == []


def limited(**limits):
    annotations = {f"fairshare.sched/{key}": value for key, value in ({"weight": "1"} | limits).items()}
    return {"kind": "Namespace", "metadata": {"name": "a", "annotations": annotations}}


def test_nodes_that_back_a_minimum_stay_and_none_is_bought_beyond_a_maximum(advice):
    nodes = [small(f"s{n}") for n in range(4)]
    assert len(advice([*nodes, limited(minimum="cpu=9")])["remove"][0]["nodes"]) == 1
    found = advice([*nodes, limited(maximum="cpu=8"), *pods("a", 40)])
    assert (found["add"], len(found["remove"][0]["nodes"])) == ([], 2)
    assert advice([*nodes, limited(maximum="cpu=17"), *pods("a", 40)])["add"][0]["gain"]["cpu"] == 1


def test_of_two_nodes_that_could_each_go_only_the_dearer_does(advice):
    items = [small("s"), small("l", "large", 16), namespace("a"), *pods("a", 2)]
    for costs, gone in ((["small=1", "large=4"], "l"), (["small=4", "large=1"], "s")):
        found = advice(items, *(f"--cost={cost}" for cost in costs))["remove"]
        assert [(each["nodes"], each["saves"]) for each in found] == [([gone], 4)]


def test_the_control_plane_is_never_spare(advice):
    items = [node("c", labels={"node-role.kubernetes.io/control-plane": ""}, taint="control"), namespace("a")]
    assert advice(items)["remove"] == []


def affinity(*expressions):
    terms = [{"matchExpressions": [{"key": k, "operator": o, "values": v} for k, o, v in expressions]}]
    return {"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": terms}}}


@pytest.mark.parametrize(
    ("placement", "gains"),
    [
        ({"nodeSelector": {MODEL: "H100"}}, {"A100": 8, "T4": 4}),
        ({"nodeSelector": {MODEL: "H100", "zone": "x"}}, {"A100": 4}),
        ({"nodeSelector": {MODEL: "B200"}}, {"A100": 8, "H100": 4, "T4": 4}),
        ({"nodeSelector": {"pool": "fast"}}, {"A100": 8, "T4": 4}),
        ({"affinity": affinity((MODEL, "In", ["H100", "T4"]))}, {"A100": 8}),
        ({"affinity": affinity((MODEL, "NotIn", ["A100"]), ("zone", "In", ["x"]))}, {"A100": 4}),
        ({"nodeSelector": {"zone": "x"}}, {}),
    ],
)
def test_another_model_loosens_only_the_hardware(advice, placement, gains):
    nodes = [gpu_node("h", "H100", zone="x", pool="fast"), gpu_node("t", "T4", zone="y")]
    nodes += [gpu_node(f"a{zone}", "A100", zone=zone) for zone in "xy"]
    nodes.append(node("reserved", gpus=4, labels={MODEL: "L4", "zone": "x"}, taint="reserved"))
    found = advice([*nodes, namespace("a"), *pods("a", 40, gpus=1, **placement)])["accept"]
    assert {each["model"]: each["gain"][GPU] for each in found} == gains


@pytest.mark.parametrize(
    ("accepted", "gains"), [("H100", {"A100": 4, "T4": 2}), ("B200", {"A100": 4, "H100": 4, "T4": 2})]
)
def test_devices_by_claim_get_the_same_advice(advice, accepted, gains):
    items = [claims.device_class(), namespace("a"), claims.template("a", claims.option(accepted))]
    for model, count in (("A100", 4), ("H100", 4), ("T4", 2)):
        items += [node(model.lower()), claims.resource_slice(model.lower(), claims.devices(count, model))]
    found = advice([*items, *pods("a", 20, **claims.by_template())])
    assert {each["model"]: each["gain"][claims.GPUS] for each in found["accept"]} == gains
    bought = [("H100", 4, [claims.GPUS])] * (accepted == "H100")
    assert [(each["pool"], each["gain"][claims.GPUS], each["binds"]) for each in found["add"]] == bought


def test_a_gain_at_the_cost_of_others_says_so(advice):
    wants = {"a": "H100", "b": "H100", "c": "A100"}
    work = [pod for name, model in wants.items() for pod in pods(name, 9, gpus=1, nodeSelector={MODEL: model})]
    (found,) = advice([*GPUS[:2], *map(namespace, wants), *work], "-n", "a")["accept"]
    assert found["gain"][GPU] == found["fromOthers"][GPU] == pytest.approx(8 / 3 - 2, abs=1e-3)


def test_a_pools_name_stays_text(advise):
    printed = advise([small("s", "a=\x1b[2J"), namespace("a"), *pods("a", 9)], "--cost=a=\x1b[2J=2").out
    assert "\x1b" not in printed
    assert ["a=\\x1b[2J", "+100%", "2"] in [line.split()[:3] for line in printed.splitlines()]


def in_team(**spec):
    return [teams.team("lab", **spec), teams.namespace("lab", team="lab")]


@pytest.mark.parametrize("lend", [True, False])
def test_an_idle_teams_own_node_is_not_spare(advice, lend):
    owner = in_team(owns=[{"nodeSelector": {"bought": "lab"}, "lend": lend}])
    found = advice([gpu_node("own", "H100", bought="lab"), gpu_node("spare", "H100"), *owner])
    assert [each["nodes"] for each in found["remove"]] == [["spare"]]


def test_what_binds_on_nodes_that_their_owner_fills(advice):
    owner = in_team(owns=[{"nodeSelector": {MODEL: "H100"}}])
    found = advice([gpu_node("own", "H100"), *owner, *pods("lab", 20, gpus=1)])
    assert [each["binds"] for each in found["add"]] == [[GPU]]


@pytest.mark.parametrize(("cpu", "binds", "stranded"), [(1, [GPU], 0), (12, ["cpu"], 2)])
def test_gpus_that_are_not_lent_are_neither_free_nor_stranded(advice, cpu, binds, stranded):
    """Of 8 GPUs and 48 CPUs, half are kept."""
    keeper = in_team(minimum=[{"resources": {GPU: 4}, "lend": False}])
    found = advice([gpu_node("h", "H100", 8, 48), *keeper, namespace("b"), *pods("b", 20, gpus=1, cpu=cpu)])
    assert [each["binds"] for each in found["add"]] == [binds]
    assert sum(each["gain"] for each in found["stranded"]) == pytest.approx(stranded)


def test_a_mig_slice_is_as_much_work_as_the_part_of_a_gpu_that_it_is(advice):
    """The cluster has 8 whole GPUs, and a ninth in 7 slices."""
    mig, sliced, waiting = "nvidia.com/mig-1g.5gb", gpu_node("a", "A100", gpus=0), pods("small", 30, cpu=0.1)
    sliced["status"]["allocatable"][mig] = "7"
    waiting[0]["spec"]["containers"][0]["resources"]["requests"][mig] = "1"  # the pods have one spec between them
    whole = [gpu_node("h", "H100", gpus=8), namespace("large"), *pods("large", 30, gpus=1)]
    found = advice([*whole, sliced, namespace("small"), *waiting])
    assert [(each["pool"], each["work"]) for each in found["add"]] == [
        ("H100", pytest.approx(8 / 9, abs=0.001)),
        ("A100", pytest.approx(1 / 9, abs=0.001)),
    ]
