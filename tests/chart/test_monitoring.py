import json

import pytest
import yaml

from tests.chart.promtool import evaluate, promtool
from tests.chart.render import render
from tests.localcluster.cluster import CHART

pytestmark = pytest.mark.slow

EVERYTHING = [f"--set=monitoring.{part}=true" for part in ("serviceMonitor", "alerts", "dashboard")]
OBJECTS = {("ServiceMonitor", "fairshare"), ("PrometheusRule", "fairshare"), ("ConfigMap", "fairshare-dashboard")}
OBJECTS |= {(kind, "fairshare-metrics") for kind in ("ServiceAccount", "ClusterRoleBinding", "Secret")}

MINIMUM = '{owner="team/t",type="minimum",resource="cpu"}'
SMALLEST_GANG = 'fairshare_smallest_gang_pods{namespace="g"}'
HEALTHY = {
    'fairshare_leader{pod="a"}': "1x45",
    'fairshare_leader{pod="b"}': "0x45",
    'fairshare_watch_staleness_seconds{kind="pods"}': "15x45",
    'fairshare_unreadable_objects{kind="jobs"}': "0x40 1x4",
    'fairshare_solves_total{result="certified"}': "0+2x45",
    'fairshare_solves_total{result="failed"}': "0+1x45",
    'fairshare_extender_seconds_bucket{le="0.1"}': "0+100x45",
    'fairshare_extender_seconds_bucket{le="0.5"}': "0+100x45",
    'fairshare_extender_seconds_bucket{le="+Inf"}': "0+100x45",
    'fairshare_errors_total{task="quotas"}': "3x45",
    "fairshare_scheduler_versions_behind": "0x25 1x19",  # the cluster has only just been upgraded
    'fairshare_unrouted_pods{namespace="a"}': "0x45",
    # Its share is half a pod, and it is not its turn.
    'fairshare_deviation{namespace="a"}': "-1x45",
    'fairshare_share{namespace="a",resource="pods"}': "0.5x45",
    'fairshare_running{namespace="a",resource="pods"}': "0x45",
    # Its share is two pods, and its gang of six waits for a turn.
    'fairshare_deviation{namespace="g"}': "-1x45",
    'fairshare_share{namespace="g",resource="pods"}': "2x45",
    'fairshare_running{namespace="g",resource="pods"}': "0x45",
    SMALLEST_GANG: "6x45",
    'fairshare_gangs{namespace="g",state="Waiting"}': "1x45",
    'fairshare_gangs{namespace="g",state="Starting"}': "_x40 1x4",
    "fairshare_gangs_undone_total": "5x20 6x10 7x13",
    f"fairshare_limit{MINIMUM}": "32x45",
    f"fairshare_minimum_unmet{MINIMUM}": "1x45",
    'fairshare_complaints{kind="Pod",reason="InvalidGang"}': "1x45",  # its tenant's to mend
    'fairshare_complaints{kind="Team",reason="LimitUnused"}': "1x45",  # an autoscaler has removed those nodes
}
FAULTS = {
    "FairshareNoLeader": {'fairshare_leader{pod="a"}': "1x20"},
    "FairshareViewStale": {'fairshare_watch_staleness_seconds{kind="pods"}': "0+60x45"},
    "FairshareObjectUnreadable": {'fairshare_unreadable_objects{kind="jobs"}': "1x45"},
    "FairshareSolverFailing": {'fairshare_solves_total{result="certified"}': "7x45"},
    "FairshareExtenderSlow": {'fairshare_extender_seconds_bucket{le="0.1"}': "0+90x45"},
    "FairshareErrors": {'fairshare_errors_total{task="quotas"}': "0+1x45"},
    "FairsharePodsUnrouted": {'fairshare_unrouted_pods{namespace="a"}': "0x36 1 0x7"},
    "FairshareNamespaceStarved": {'fairshare_share{namespace="a",resource="pods"}': "4x45"},
    "FairshareSchedulerVersion": {"fairshare_scheduler_versions_behind": "1x45"},
    "FairshareMinimumUnmet": {f"fairshare_minimum_unmet{MINIMUM}": "8x45"},
    "FairshareMinimumShrunk": {'fairshare_complaints{kind="Team",reason="MinimumShrunk"}': "2x45"},
    "FairshareSettingIgnored": {'fairshare_complaints{kind="Team",reason="InvalidParent"}': "1x45"},
    "FairshareGangStuck": {'fairshare_gangs{namespace="g",state="Starting"}': "1x45"},
    "FairshareGangsUndone": {"fairshare_gangs_undone_total": "5x20 6x10 8x13"},
    "FairshareGangTooLarge": {'fairshare_gangs{namespace="g",state="TooLarge"}': "1x45"},
}


@pytest.fixture(scope="module")
def objects():
    return render(*EVERYTHING, "--set=monitoring.labels.release=prometheus")


@pytest.fixture
def rules(objects, tmp_path):
    (tmp_path / "rules.yaml").write_text(yaml.safe_dump(objects["PrometheusRule", "fairshare"]["spec"]))
    return tmp_path / "rules.yaml"


def test_monitoring_is_optional_and_takes_labels(objects):
    assert objects.keys() - render().keys() == OBJECTS
    assert {objects[key]["metadata"]["labels"]["release"] for key in OBJECTS} == {"prometheus"}


def test_the_service_monitor_finds_the_metrics_port_and_keeps_tenants_namespaces(objects):
    monitor, service = objects["ServiceMonitor", "fairshare"]["spec"], objects["Service", "fairshare"]
    (endpoint,) = monitor["endpoints"]
    assert monitor["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    assert endpoint["port"] in {port["name"] for port in service["spec"]["ports"]}
    assert endpoint["honorLabels"]


@pytest.mark.parametrize("value", ["tls.generate=true", "tls.generate=false", "tls.certManager=true"])
def test_the_service_monitor_names_no_secret_that_comes_after_it(value):
    objects = render(*EVERYTHING, f"--set={value}")
    (endpoint,) = objects["ServiceMonitor", "fairshare"]["spec"]["endpoints"]
    assert ("Secret", endpoint["authorization"]["credentials"]["name"]) in objects
    assert ("Secret", "fairshare-tls") not in objects
    assert (endpoint["scheme"], endpoint["tlsConfig"]) == ("https", {"insecureSkipVerify": True})


def test_the_dashboard_arrives_whole(objects):
    config = objects["ConfigMap", "fairshare-dashboard"]
    assert config["metadata"]["labels"]["grafana_dashboard"] == "1"
    assert json.loads(config["data"]["fairshare.json"]) == json.loads((CHART / "monitoring/dashboard.json").read_text())


def test_promtool_accepts_the_rules_and_each_has_a_test(rules):
    assert f"{len(FAULTS)} rules found" in promtool("check", "rules", "--lint-fatal", rules)


@pytest.mark.parametrize("alert", [None, *FAULTS])
def test_a_fault_fires_its_alert_and_no_other(rules, tmp_path, alert):
    firing = {f'{{alertname="{alert}"}}': 1} if alert else {}
    expression = 'count by (alertname) (ALERTS{alertstate="firing"})'
    evaluate(tmp_path, HEALTHY | FAULTS.get(alert, {}), {expression: firing}, [rules])


def test_a_gang_within_its_share_can_be_starved(rules, tmp_path):
    expression = 'count by (alertname, namespace) (ALERTS{alertstate="firing"})'
    starved = {'{alertname="FairshareNamespaceStarved",namespace="g"}': 1}
    evaluate(tmp_path, HEALTHY | {SMALLEST_GANG: "2x45"}, {expression: starved}, [rules])


def test_no_two_panels_share_an_id_or_a_place():
    panels = json.loads((CHART / "monitoring/dashboard.json").read_text())["panels"]
    places = [panel["gridPos"] for panel in panels]
    cells = [(p["x"] + x, p["y"] + y) for p in places for x in range(p["w"]) for y in range(p["h"])]
    assert len(set(cells)) == len(cells) and len({panel["id"] for panel in panels}) == len(panels)
