"""Every query of the dashboard and of the alerts, on a real Prometheus that scrapes the operator."""

import json
import math
import re
import time

from fairshare.names import LEADER_ONLY_HEADER
from tests.localcluster import objects
from tests.localcluster.cluster import CHART
from tests.localcluster.gangs import GANG, SIZE, gang_job, marked
from tests.localcluster.objects import GPU
from tests.localcluster.prometheus import accept_service_monitors, prometheus
from tests.localcluster.world import expect

DASHBOARD = json.loads((CHART / "monitoring" / "dashboard.json").read_text())
QUERIES = {
    (panel["title"], target["refId"]): target for panel in DASHBOARD["panels"] for target in panel.get("targets", ())
}


def selectors(tree):
    """Those in a query as Prometheus has parsed it."""
    if isinstance(tree, dict) and tree.get("type") in ("vectorSelector", "matrixSelector"):
        yield (
            "{"
            + ",".join(f"{each['name']}{each['type']}{json.dumps(each['value'])}" for each in tree["matchers"])
            + "}"
        )
    elif isinstance(tree, dict | list):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from selectors(branch)


def troubled_cluster(world):
    """`early` has borrowed all 8 GPUs. `late` is guaranteed 4, and has gangs of 4 and 9. `stuck` runs half a gang,
    and `greedy` is guaranteed more than there is."""
    vision = world.team("vision", minimum=[{"resources": {GPU: 4}}], maximum=[{"resources": {"cpu": 6}}])
    early = world.namespace("early")
    late, stuck = world.namespace("late", team=vision), world.namespace("stuck", weight="heavy")
    small = {"size": "small"}
    greedy = world.namespace(
        "greedy", team=world.team("greedy", minimum=[{"resources": {"cpu": 4}, "nodeSelector": small}])
    )
    node, _ = world.add_nodes(world.node("large", cpu=32, gpus=8), world.node("small", cpu=2, labels=small))
    world.backlog(greedy, 4, select=small)
    world.backlog(early, 8, gpus=1)
    world.expect_running({early: 8}, hold=0)
    world.api.create("jobs", gang_job("train", 4), late)
    world.api.create("jobs", gang_job("huge", 9, cpu=0), late)
    world.wait_for_quota(stuck)
    time.sleep(1)  # a pod of the same second as the quota does not count as one that went around
    for member in (objects.pod(select={"no": "node"}), objects.pod(nodeName=node)):
        world.api.create("pods", marked(member, {GANG: "half", SIZE: "2"}), stuck)
    return vision, early, late, stuck


def test_every_query_has_its_data_and_each_replicas_page_has_the_order(local, reinstall, world, tmp_path):
    accept_service_monitors(local)
    # Both replicas report, and nothing may count twice.
    reinstall("--set=replicas=2", "--set=history.halfLife=1m", "--set=monitoring.serviceMonitor=true")
    with prometheus(local, tmp_path) as server:
        vision, early, late, stuck = troubled_cluster(world)
        variables = {"$namespace": ".+", "$team": vision, "$resource": GPU, "$__rate_interval": "1m"}

        def drawn(title, letter="A"):
            """A query's lines, by their legends."""
            target = QUERIES[title, letter]
            series = server.query(re.sub(r"\$\w+", lambda name: variables[name[0]], target["expr"]))
            lines = {
                re.sub(r"{{(\w+)}}", lambda name, labels=labels: labels.get(name[1], ""), target["legendFormat"]): value
                for labels, value in series
            }
            assert len(lines) == len(series), f"{title} has lines with the same legend"
            return {legend.strip(): round(value, 3) for legend, value in lines.items() if not math.isnan(value)}

        def raised():
            alerts = (alert["labels"] for rule in server.rules() for alert in rule["alerts"])
            about = {
                (each["alertname"], each.get("namespace") or each.get("owner") or each.get("kind")) for each in alerts
            }
            return about - {("FairshareExtenderSlow", None)}  # a busy machine may cause that

        expected = {
            ("FairshareNamespaceStarved", late),
            ("FairshareMinimumUnmet", f"team/{vision}"),
            ("FairshareMinimumShrunk", None),
            ("FairshareSettingIgnored", "Namespace"),
            ("FairshareGangStuck", stuck),
            ("FairsharePodsUnrouted", stuck),
            ("FairshareGangTooLarge", late),
        }
        expect(raised, expected, hold=0)
        expect(lambda: {query for query in QUERIES if not drawn(*query)}, set(), hold=0)

        # An alert needs only one replica's figures. The other's last scrape may be from before the pods were made.
        panels = {
            ("Teams' use against share",): {f"{vision} running": 0},
            ("Teams' use against share", "B"): {f"{vision} share": 4},
            ("Teams' deviation from share",): {vision: -1},
            ("Minimums not met",): {f"team/{vision}": 4},
            ("Use against limits",): {f"team/{vision} minimum": 0},
            ("Gangs",): {"Waiting": 1, "TooLarge": 1, "Starting": 1},
            ("Held nodes",): {"for a pod": 0, "for a gang": 1},
            ("Leaders",): {"leaders": 1},
        }
        expect(lambda: {query: drawn(*query) for query in panels}, panels, hold=0)
        expect(lambda: (drawn("Running")[early], drawn("Share")[early], drawn("Utilisation")[GPU]), (8, 4, 1), hold=0)

        offered = {}
        for variable in DASHBOARD["templating"]["list"][1:]:
            metric, label = re.fullmatch(r"label_values\((.*), (.*)\)", variable["query"]).groups()
            offered[variable["name"]] = set(server.ask(f"label/{label}/values", **{"match[]": metric}))
        assert GPU in offered["resource"] and {early, late} <= offered["namespace"] and vision in offered["team"]

        # An alert that is quiet must be so because of its figures, and not for lack of them.
        for rule in server.rules():
            assert rule["health"] == "ok", rule
            read = set(selectors(server.ask("parse_query", query=rule["query"])))
            assert read and [each for each in read if not server.query(each)] == [], rule["name"]

    def amiss(replica):
        page = local.http_get(replica.name, f"/?q=team/{vision}")
        wanted = ("room for all: 0 of 4 have it", f'<td class="name">4 {GPU}', "can never fit", "<figure")
        return [text for text in wanted if text not in page] + re.findall("cannot be read.*", page)

    expect(lambda: [amiss(replica) for replica in local.replicas()], [[], []], hold=0)  # each has its own plan
    headers = {"Authorization": local.api.session.headers["Authorization"], LEADER_ONLY_HEADER: "1"}
    statuses = {each.name == local.leader_name(): each.get("/", headers).status for each in local.replicas()}
    assert statuses == {True: 200, False: 421}
