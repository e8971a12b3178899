"""Teams and limits, as `plan`, `status` and `explain` show them."""

import json

import pytest

from tests import dumps
from tests.dumps import GPU, node, pods

H100 = {"nvidia.com/gpu.product": "H100"}


def namespace(name, **ours):
    annotations = {f"fairshare.sched/{key}": value for key, value in ours.items()}
    return {"kind": "Namespace", "metadata": {"name": name, "annotations": annotations}}


def team(name, **spec):
    return {"apiVersion": "fairshare.sched/v1alpha1", "kind": "Team", "metadata": {"name": name}, "spec": spec}


@pytest.fixture
def plan(tmp_path, capsys):
    return dumps.runner(tmp_path, capsys, "plan")


def shares(output, resource="cpu"):
    return {each["name"]: round(each["share"].get(resource, 0), 3) for each in json.loads(output.out)["namespaces"]}


NESTED = [
    node("n", cpu=12),
    team("research", weight=2, maximum=[{"resources": {"cpu": 6}}]),
    team("vision", parent="research", weight=2),
    namespace("a", team="vision"),
    namespace("b", team="research"),
    namespace("c", weight="1"),
    *(pod for name in "abc" for pod in pods(name, 12)),
]


@pytest.mark.parametrize("command", ["plan", "status"])
def test_the_tree_and_the_limit_that_binds_are_shown(tmp_path, capsys, command):
    run = dumps.runner(tmp_path, capsys, command)
    _, tree, limits = run(NESTED).out.split("\n\n")
    assert [
        (line.index(words[0]), words[0], words[3]) for line in tree.splitlines()[1:] if (words := line.split())
    ] == [
        (0, "team/research", "6"),
        (2, "namespace/b", "2"),
        (2, "team/vision", "4"),
        (4, "namespace/a", "4"),
    ]
    assert limits.splitlines()[1].split() == ["team/research", "maximum", "cpu", "6", "<all>", "yes"]
    report = json.loads(run(NESTED, "-n", "b", "-o", "json").out)
    assert [each["name"] for each in report["teams"]] == ["research"]
    limit = {"owner": "team research", "type": "maximum", "resource": "cpu", "amount": 6, "binds": True}
    assert report["namespaces"][0]["limits"] == report["teams"][0]["limits"] == [limit]


def test_a_team_in_a_later_file_is_tried_in_place_of_the_dumps(plan, tmp_path):
    (tmp_path / "try.yaml").write_text("kind: Team\nmetadata: {name: research}\nspec:\n  weight: 3\n")
    assert shares(plan(NESTED, "-o", "json")) == {"a": 4, "b": 2, "c": 6}
    assert shares(plan(NESTED, "-f", str(tmp_path / "try.yaml"), "-o", "json")) == {"a": 6, "b": 3, "c": 3}


def test_minimums_that_cannot_be_met_and_limits_that_name_nothing_are_warned_of(plan):
    limited = namespace("a", minimum=f"{GPU}=6", maximum="gpu=1"), namespace("b", minimum=f"{GPU}=6")
    output = plan(
        [node("n", gpus=8), *limited, *(p for name in "ab" for p in pods(name, 8, cpu=0, gpus=1))], "-o", "json"
    )
    report = json.loads(output.out)
    assert shares(output, GPU) == {"a": 4, "b": 4}
    assert report["namespaces"][1]["limits"][0]["granted"] == 4
    assert [("shrink" in each, "no node offers" in each) for each in report["warnings"]] == [(1, 0), (0, 1), (1, 0)]


def test_a_floor_is_promised_only_where_it_holds(tmp_path, capsys):
    def floors(items):
        report = json.loads(dumps.runner(tmp_path, capsys, "status")(items, "-o", "json").out)
        return [each["floor"] and each["floor"]["cpu"] for each in report["namespaces"]]

    assert floors([*NESTED, team("research", weight=3)]) == [6, 3, 3]
    assert floors(NESTED) == [None, None, 4]
    assert floors([*NESTED, namespace("a", minimum="cpu=11")]) == [None] * 3


def test_explain_names_the_maximum_and_the_teams(tmp_path, capsys):
    items = [
        dumps.operator(),
        node("h100", gpus=4, labels=H100),
        node("a100", gpus=1),
        team("top", maximum=[{"resources": {GPU: 1}, "nodeSelector": H100}]),
        team("low", parent="top"),
        namespace("a", team="low"),
        *(pod for name in ("a100", "h100") for pod in pods("a", 1, name, gpus=1, nodeName=name)),
        *pods("a", 2, gpus=1),
    ]
    text = dumps.runner(tmp_path, capsys, "explain")(items, "wait-0").out
    assert f"waits: team top is at its maximum of 1 {GPU} on nodes with nvidia.com/gpu.product=H100." in text
    assert "in team low, in top" in text and "when other nodes have room" in text and "weight" not in text


def test_a_tenant_of_a_team_cannot_pose_as_the_operator(plan):
    posing = dumps.operator("--exclude-namespace=c", home="a")
    assert "c" in shares(plan([*NESTED, posing], "-o", "json"))


@pytest.mark.parametrize(
    ("written", "path", "meant"),
    [
        (team("research", wieght=3), "spec.wieght", "weight"),
        (team("research", maximum=[{"resources": {"cpu": 99}, "nodeselector": {}}]), "spec.maximum.nodes", "nodeSel"),
        (team("research", namespaceSelector={"matchLabel": {}}), "spec.namespaceSelector.matchLabel", "matchLabels"),
        (team("research") | {"weight": 3}, "weight", ""),
    ],
)
def test_a_misspelt_or_misplaced_field_of_a_team_is_named(plan, written, path, meant):
    def strays(*teams):
        return [each for each in json.loads(plan([*NESTED, *teams], "-o", "json").out)["warnings"] if "unknown" in each]

    (warning,) = strays(written)
    assert warning.startswith("team research: ") and path in warning and meant in warning.partition("no effect")[2]
    assert strays(written, team("research", weight=3) | {"status": {"share": 1}}) == []


@pytest.mark.parametrize(("minimum", "expected"), [(5, [5, 1, 6]), (8, [8, 0, 4])])
def test_a_members_minimum_comes_out_of_its_teams_share(plan, minimum, expected):
    members = [namespace("a", team="x", minimum=f"cpu={minimum}"), namespace("b", team="x"), namespace("c", team="y")]
    items = [node("n", cpu=12), *members, *(pod for name in "abc" for pod in pods(name, 12))]
    assert shares(plan(items, "-o", "json")) == dict(zip("abc", expected, strict=True))


WEEK = {"from": "2127-03-01T00:00:00Z", "until": "2127-03-08T00:00:00Z"}
TWO_TEAMS = [node("n", cpu=12), namespace("a", team="x"), namespace("b", team="y"), *pods("a", 12), *pods("b", 12)]


@pytest.mark.parametrize(
    ("time", "share"),
    [
        ("1970-01-01T00:00:00Z", 2),
        ("2127-02-28T23:59:59Z", 6),
        ("2127-02-28T23:00:00-01:00", 10),
        ("2127-03-07T23:59:59Z", 10),
        ("2127-03-08T00:00:00Z", 6),
    ],
)
def test_at_shows_the_shares_of_that_time_beside_those_of_today(plan, time, share):
    ended = {"resources": {"cpu": 2}, "until": "2020-01-01T00:00:00Z"}
    items = [*TWO_TEAMS, team("x", minimum=[{"resources": {"cpu": 10}} | WEEK], maximum=[ended])]
    output = plan(items, "--at", time, "-o", "json")
    assert shares(output) == {"a": share, "b": 12 - share}
    assert [each["before"]["share"]["cpu"] for each in json.loads(output.out)["namespaces"]] == [6, 6]


def test_at_holds_while_nodes_are_added(plan):
    items = [*TWO_TEAMS, team("x", maximum=[{"resources": {"cpu": 3}} | WEEK])]
    assert shares(plan(items, "--at", WEEK["from"], "--add=12cpu-256Gi=1", "-o", "json")) == {"a": 3, "b": 12}


def test_at_needs_a_zone(plan, capsys):
    with pytest.raises(SystemExit, match="2"):
        plan(TWO_TEAMS, "--at", "2127-03-01")
    assert "'2127-03-01' is not a time with a zone" in capsys.readouterr().err


@pytest.mark.parametrize("objects", [[], [team("x", weight=1, maximum=[{"resources": {"cpu": 11}}])]])
@pytest.mark.parametrize("name", ["x", "team/x"])
def test_weight_takes_a_team_with_or_without_an_object(plan, objects, name):
    assert shares(plan([*TWO_TEAMS, *objects], f"--weight={name}=3", "-o", "json")) == {"a": 9, "b": 3}
    output = plan([*TWO_TEAMS, *objects], f"--weight={name}=3")
    assert "team/x 1->3 cpu 9" in " ".join(output.out.split()) and output.err == ""


@pytest.mark.parametrize(("name", "share"), [("a", 6), ("namespace/a", 6), ("team/a", 9)])
def test_a_name_that_a_namespace_and_a_team_share_is_the_namespaces(plan, name, share):
    assert shares(plan([*TWO_TEAMS, namespace("a", team="a")], f"--weight={name}=3", "-o", "json"))["a"] == share


def test_a_weight_for_no_team_is_refused(plan):
    assert (
        "team visoin, which was not found; did you mean vision?" in plan(NESTED, "--weight=team/visoin=2", status=2).err
    )


@pytest.mark.parametrize("command", ["plan", "status"])
def test_the_tree_shows_a_teams_gpus_beside_the_cpus_that_it_fills(tmp_path, capsys, command):
    members = [namespace(name, team="x") for name in "ab"]
    items = [node("n", cpu=12, gpus=8), *members, *pods("a", 1, gpus=1), *pods("b", 9)]
    tree = dumps.runner(tmp_path, capsys, command)(items).out.split("\n\n")[1]
    assert [" ".join(line.split()[:4]) for line in tree.splitlines()[1:]] == [
        "team/x 1 cpu 10",
        f"team/x 1 {GPU} 1",
        "namespace/a 1 cpu 1",
        f"namespace/a 1 {GPU} 1",
        "namespace/b 1 cpu 9",
    ]


@pytest.mark.parametrize(("kept", "lend", "warns"), [(9, False, True), (8, False, False), (9, True, False)])
def test_keeping_more_than_the_nodes_offer_gets_a_warning(plan, kept, lend, warns):
    keeper = team("serving", minimum=[{"resources": {GPU: kept}, "lend": lend}])
    items = [node("n", gpus=8), keeper, namespace("a", team="serving"), namespace("b", weight="1")]
    assert ("is not lent, and is more than the nodes offer" in plan([*items, *pods("b", 4, gpus=1)]).err) == warns
