import re
import tomllib

import msgspec
import pytest
import yaml

from fairshare.cli.main import build_parser
from fairshare.cluster.objects.core_v1 import Annotations
from fairshare.cluster.parsing import gang_declarations
from fairshare.kube.release.history_store import history_config_maps, month_config_map
from fairshare.names import PROBE_ANNOTATION, QUEUE_GATE
from tests.chart.render import PLAIN_INSTALL, helm, plain_install, render, template
from tests.localcluster.binaries import kubernetes_version
from tests.localcluster.cluster import CHART, NAMESPACE, ROOT, WEBHOOKS

pytestmark = pytest.mark.slow

PATCH_PODS = {"apiGroups": [""], "resources": ["pods"], "verbs": ["patch"]}


@pytest.fixture(scope="module")
def default():
    return render()


def container(objects, name="fairshare"):
    (only,) = objects["Deployment", name]["spec"]["template"]["spec"]["containers"]
    return only


def test_helm_lint_passes():
    assert "0 chart(s) failed" in helm("lint", "--strict", f"--kube-version={kubernetes_version()}", CHART)


def test_manifests_match_the_chart():
    assert PLAIN_INSTALL.read_text() == plain_install(), "run `make manifests`"


def test_manifests_hold_no_secret():
    assert "Secret" not in {document["kind"] for document in yaml.safe_load_all(PLAIN_INSTALL.read_text()) if document}


def test_chart_and_package_have_one_version():
    chart = yaml.safe_load((CHART / "Chart.yaml").read_text())
    assert chart["appVersion"] == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


@pytest.mark.parametrize(
    "value",
    [
        "enforcment=full",
        "enforcement=strict",
        "alpha=0",
        "alpha=0.0",
        "alpha=-1",
        "alpha=nan",
        "quota.headroom=-1",
        "quota.headroom=100.5",
        "quota.headrom=1",
        "queue.enable=true",
        "queue.enabled=sometimes",
        "scheduler.image.tags=v1",
        "excludeNamespaces={Not_A_Name}",
        "prices.cpu=-1",
        "prices.cpu=cheap",
        "webhook.url=http://127.0.0.1:1",
    ],
)
def test_a_bad_value_is_refused_by_name(value):
    with pytest.raises(ValueError, match=value.partition("=")[0].rpartition(".")[2]):
        render(f"--set={value}")


@pytest.mark.parametrize("alpha", ["inf", "3", "0.5", "1.5"])
def test_alpha_reaches_the_operator(alpha):
    assert f"--alpha={alpha}" in container(render(f"--set=alpha={alpha}"))["args"]


def settings(container, *arguments):
    """What the container's command makes of these arguments, except where it runs."""
    parsed = build_parser().parse_args([*container["command"][1:], *arguments])
    placement = {"namespace", "identity", "tls_dir", "listen_address", "advertise_address"}
    return {name: value for name, value in vars(parsed).items() if name not in placement}


def changed_settings(objects, name="fairshare"):
    """The settings of one of the chart's Deployments that differ from its command's defaults."""
    only = container(objects, name)
    arguments = [word.replace("$(POD_NAMESPACE)", NAMESPACE) for word in only["args"]]
    defaults = settings(only)
    return {name: value for name, value in settings(only, *arguments).items() if value != defaults[name]}


def test_the_commands_have_the_charts_defaults(default):
    assert changed_settings(default) == {}
    # The chart writes the remaining flags only where they have an effect.
    objects = render("--set=reclaim.enabled=true,routing.admissionPolicy=false")
    assert changed_settings(objects) == {"reclaim": True}
    assert changed_settings(objects, "fairshare-gatekeeper") == {}


def test_prices_reach_the_operator():
    objects = render('--set-json=prices={"nvidia.com/gpu":2500000,"memory":0.00001}', "--set=prices.H100=2.5")
    assert changed_settings(objects) == {"prices": [("H100", 2.5), ("memory", 0.00001), ("nvidia.com/gpu", 2500000)]}


def test_every_month_has_a_config_map_that_the_operator_may_write_and_a_reader_only_read(default):
    stores = [*history_config_maps("", "fairshare"), *(month_config_map("", "fairshare", each) for each in range(99))]
    names = {each.name for each in stores}
    assert names == {name for kind, name in default if kind == "ConfigMap" and "-history" in name}
    for role, verbs in (("fairshare", ["get", "patch"]), ("fairshare-usage", ["get"])):
        (rule,) = (each for each in default["Role", role]["rules"] if each["resources"] == ["configmaps"])
        assert (set(rule["resourceNames"]), rule["verbs"]) == (names, verbs)


def test_a_value_turns_off_what_the_command_has_on_by_default():
    values = "routing.allPods=false,routing.admissionPolicy=false,gangs.placeholders=false,gangs.undoSeconds=0"
    objects = render(f"--set={values}")
    assert changed_settings(objects) == {"route_all_pods": False, "placeholders": False, "gang_undo": 0}
    assert changed_settings(objects, "fairshare-gatekeeper") == {"route_all_pods": False}
    objects = render("--set=enforcement=quota")
    assert changed_settings(objects) == {"enforcement": "quota", "queue": False, "placeholders": False}


@pytest.mark.parametrize("mode", ["quota", "observe"])
def test_only_full_mode_has_a_scheduler_and_a_webhook(default, mode):
    only_in_full = {("Deployment", "fairshare-scheduler"), ("MutatingWebhookConfiguration", WEBHOOKS)}
    objects = render(f"--set=enforcement={mode}")
    assert only_in_full <= default.keys()
    assert not only_in_full & objects.keys()
    assert f"--enforcement={mode}" in container(objects)["args"]


def test_excluded_namespaces_reach_the_operator_and_the_webhook():
    objects = render("--set=excludeNamespaces={monitoring,kube-system}")
    (webhook,) = objects["MutatingWebhookConfiguration", WEBHOOKS]["webhooks"]
    (selector,) = webhook["namespaceSelector"]["matchExpressions"]
    assert selector["values"] == ["kube-system", "kube-public", "kube-node-lease", NAMESPACE, "monitoring"]
    assert "--exclude-namespace=monitoring" in container(objects)["args"]


@pytest.mark.parametrize("version", ["v1.33.4", "1.33.4", "v1.33.4-eks-1a2b3c", "v1.33.4-gke.100", "v1.33.4+k3s1"])
def test_the_scheduler_has_the_clusters_version(version):
    image = container(render(f"--kube-version={version}"), "fairshare-scheduler")["image"]
    assert image.endswith("/kube-scheduler:v1.33.4")


@pytest.mark.parametrize("version", ["1.36", "v1.36", "v1.36+", "1.36-gke.100"])
def test_a_version_of_two_parts_gives_its_first_release(version):
    assert container(render(f"--kube-version={version}"), "fairshare-scheduler")["image"].endswith(":v1.36.0")


@pytest.mark.parametrize(("version", "seconds"), [("1.30", 1), ("v1.32.9-eks-1a2b3c", 1), ("v1.33.0-gke.1", None)])
def test_a_scheduler_that_always_waits_out_back_offs_gets_short_ones(version, seconds):
    config = render(f"--kube-version={version}")["ConfigMap", "fairshare-scheduler"]["data"]["config.yaml"]
    assert yaml.safe_load(config).get("podMaxBackoffSeconds") == seconds


def pod_specs(objects):
    return [each["spec"]["template"]["spec"] for (kind, _), each in objects.items() if kind in ("Deployment", "Job")]


@pytest.mark.parametrize(
    ("value", "used", "permitted"),
    [("", "system-cluster-critical", True), ("system-node-critical",) * 2 + (True,), ("ours", "ours", False)],
)
def test_every_pod_has_the_priority_and_a_system_class_has_a_quota(value, used, permitted):
    objects = render(f"--set=priorityClassName={value}")
    assert {spec["priorityClassName"] for spec in pod_specs(objects)} == {used}
    quotas = [quota for (kind, _), quota in objects.items() if kind == "ResourceQuota"]
    assert [quota["spec"]["scopeSelector"]["matchExpressions"][0]["values"] for quota in quotas] == (
        [[used]] * 2 if permitted else []  # the second is for the hook that runs before the first exists
    )


def test_a_container_has_minutes_to_start_and_outlasts_its_place_in_the_service():
    specs = pod_specs(render("--set=routing.admissionPolicy=false"))
    servers = {each["name"]: each for spec in specs for each in spec["containers"] if "livenessProbe" in each}
    assert servers.keys() == {"operator", "gatekeeper", "scheduler"}
    for server in servers.values():
        assert server["startupProbe"]["periodSeconds"] * server["startupProbe"]["failureThreshold"] >= 300
    assert all(servers[name]["lifecycle"]["preStop"]["sleep"]["seconds"] for name in ("operator", "gatekeeper"))


def test_only_openshift_is_left_to_choose_the_user(default):
    for objects, user in ((default, 65532), (render("--api-versions=security.openshift.io/v1"), None)):
        contexts = [spec["securityContext"] for spec in pod_specs(objects)]
        assert {(each["runAsNonRoot"], each.get("runAsUser"), each.get("runAsGroup")) for each in contexts} == {
            (True, user, user)
        }


def test_every_port_takes_both_families(default):
    assert default["Service", "fairshare"]["spec"]["ipFamilyPolicy"] == "PreferDualStack"
    for name in ("fairshare", "fairshare-gatekeeper"):
        assert "--listen-address=0.0.0.0,::" in container(default, name)["args"]


def test_cert_manager_fills_the_secrets_that_are_mounted_from_a_ca_of_our_own():
    objects = render("--set=tls.certManager=true")
    assert render("--set=tls.certManager=true") == objects
    assert "Secret" not in {kind for kind, _ in objects}
    issued = {each["spec"]["secretName"]: each for (kind, _), each in objects.items() if kind == "Certificate"}
    volumes = (volume for spec in pod_specs(objects) for volume in spec["volumes"])
    mounted = [issued[volume["secret"]["secretName"]]["spec"] for volume in volumes if "secret" in volume]
    assert [set(each["usages"]) - {"digital signature"} for each in mounted] == [
        {"server auth", "client auth"},
        {"client auth"},
    ]
    assert f"fairshare.{NAMESPACE}.svc" in mounted[0]["dnsNames"]
    (issuer,) = {each["issuerRef"]["name"] for each in mounted}
    authority = issued[objects["Issuer", issuer]["spec"]["ca"]["secretName"]]["spec"]
    assert (authority["isCA"], authority["privateKey"]["rotationPolicy"]) == (True, "Never")
    assert objects["Issuer", authority["issuerRef"]["name"]]["spec"] == {"selfSigned": {}}
    webhook = objects["MutatingWebhookConfiguration", WEBHOOKS]
    source = issued["fairshare-tls"]["metadata"]["name"]
    assert webhook["metadata"]["annotations"]["cert-manager.io/inject-ca-from"] == f"{NAMESPACE}/{source}"
    assert "caBundle" not in webhook["webhooks"][0]["clientConfig"]


def test_aks_is_told_to_leave_the_webhook_alone(default):
    annotations = default["MutatingWebhookConfiguration", WEBHOOKS]["metadata"]["annotations"]
    assert annotations["admissions.enforcer/disabled"] == "true"


def test_the_hook_has_every_crd_and_a_right_to_no_other(default):
    files = {path.name: path.read_text() for path in (CHART / "crds").iterdir()}
    assert default["ConfigMap", "fairshare-crds"]["data"] == files
    (rule,) = default["ClusterRole", "fairshare-crds"]["rules"]
    assert set(rule["resourceNames"]) == {yaml.safe_load(text)["metadata"]["name"] for text in files.values()}


def test_callers_reach_the_service(default):
    host = f"fairshare.{NAMESPACE}.svc"
    ports = {port["name"]: port["port"] for port in default["Service", "fairshare"]["spec"]["ports"]}
    (extender,) = yaml.safe_load(default["ConfigMap", "fairshare-scheduler"]["data"]["config.yaml"])["extenders"]
    (webhook,) = default["MutatingWebhookConfiguration", WEBHOOKS]["webhooks"]
    assert extender["urlPrefix"] == f"https://{host}:{ports['extender']}"
    assert webhook["clientConfig"] == {
        "service": {"name": "fairshare", "namespace": NAMESPACE, "port": ports["webhook"]},
    }


@pytest.mark.parametrize("flag", ["--kube-version=1.35", "--set=routing.admissionPolicy=false"])
def test_without_policies_the_gatekeeper_routes_through_the_service_that_the_certificate_names(default, flag):
    objects = render(flag, "--set=queue.enabled=false")
    assert ["MutatingAdmissionPolicy" in {kind for kind, _ in each} for each in (default, objects)] == [True, False]
    _, webhook = objects["MutatingWebhookConfiguration", WEBHOOKS]["webhooks"]
    called, service = webhook["clientConfig"]["service"], objects["Service", "fairshare"]["spec"]
    assert called["name"] == "fairshare"

    def behind(port):
        pods = {name: each["spec"]["template"] for (kind, name), each in objects.items() if kind == "Deployment"}
        chosen = (
            name for name, pod in pods.items() if service["selector"].items() <= pod["metadata"]["labels"].items()
        )
        return [
            name
            for name in chosen
            if port["targetPort"] in {each["name"] for each in container(objects, name)["ports"]}
        ]

    operator = {port: ["fairshare"] for port in (443, 8444, 8080)}
    assert {port["port"]: behind(port) for port in service["ports"]} == operator | {
        called["port"]: ["fairshare-gatekeeper"]
    }


@pytest.mark.parametrize("value", ["tls.generate=true", "tls.generate=false", "tls.certManager=true"])
def test_a_job_gives_the_webhook_its_secret_path_unless_a_value_does(value):
    def jobs(*flags):
        objects = render(f"--set={value}", *flags)
        specs = [
            each["spec"]["template"]["spec"]
            for (kind, name), each in objects.items()
            if kind == "Job" and "-certs-" in name
        ]
        return [spec["containers"][0]["args"][-2:] for spec in specs]

    issues = value == "tls.generate=true"
    assert jobs() == [["--issue" if issues else "--no-issue", "--webhook"]]
    assert len(jobs(f"--set=webhook.path=/route/{'a' * 24}")) == issues


def test_every_mark_of_a_gang_makes_the_api_server_call_the_webhook(default):
    (webhook,) = default["MutatingWebhookConfiguration", WEBHOOKS]["webhooks"]
    (pattern,) = re.findall(r'key.matches\("(.*?)"\)', webhook["matchConditions"][-1]["expression"])
    read = {field.encode_name for field in msgspec.structs.fields(Annotations) if re.search("gang|group", field.name)}
    assert [
        key for key in (*gang_declarations._NAMING_LABELS, *read, PROBE_ANNOTATION) if not re.search(pattern, key)
    ] == []


def test_a_template_is_the_same_twice_and_holds_no_key():
    text = template()
    assert template() == text
    assert "kind: Secret" not in text


def test_the_job_that_makes_certificates_gets_a_new_name_when_it_changes(default):
    def job(objects):
        (name,) = (name for kind, name in objects if kind == "Job" and "-certs-" in name)
        return name

    assert job(render("--set=alpha=2")) == job(default) != job(render("--set=image.tag=other"))


def test_the_operator_reads_no_secret_and_changes_only_its_own_objects(default):
    for rule in default["ClusterRole", "fairshare"]["rules"]:
        assert not {"*", "secrets"} & {*rule["resources"], *rule["verbs"]}
        if {"update", "patch", "delete"} & set(rule["verbs"]):
            own = rule.get("resourceNames") == ["fairshare"]
            assert own or rule == PATCH_PODS or all(r.endswith("/status") for r in rule["resources"])


@pytest.mark.parametrize(
    ("value", "queue", "may_patch"),
    [
        ("enforcement=full", True, True),
        ("scheduler.enabled=false", True, True),
        ("queue.enabled=false", True, True),
        ("enforcement=quota", False, False),
        ("enforcement=observe", False, False),
    ],
)
def test_the_queue_comes_with_a_gatekeeper_and_the_right_to_patch_with_a_policy(value, queue, may_patch):
    objects = render(f"--set={value}")
    assert ("--queue" in container(objects)["args"]) == queue
    assert [(kind, "fairshare-gatekeeper") in objects for kind in ("Deployment", "ClusterRole")] == [queue] * 2
    assert (PATCH_PODS in objects["ClusterRole", "fairshare"]["rules"]) == may_patch
    assert (("ValidatingAdmissionPolicyBinding", "fairshare") in objects) == may_patch
    assert (QUEUE_GATE in str(objects.get(("ValidatingAdmissionPolicy", "fairshare")))) == may_patch


def hooks(objects):
    jobs = (job["metadata"] for (kind, _), job in objects.items() if kind == "Job")
    handing_back = (job for job in jobs if job["name"].endswith(("-uninstall", "-hand-back")))
    return {event for job in handing_back for event in job["annotations"]["helm.sh/hook"].split(",")}


@pytest.mark.parametrize("value", ["enforcement=quota", "enforcement=observe", "scheduler.enabled=false"])
def test_pods_are_handed_back_whenever_the_scheduler_goes(default, value):
    objects = render(f"--set={value}")
    assert ("Deployment", "fairshare-scheduler") not in objects
    assert hooks(objects) == {"pre-delete", "post-upgrade", "post-rollback"}
    assert hooks(default) == {"pre-delete"}


def test_the_plain_install_has_no_hook():
    assert "helm.sh/hook" not in plain_install()  # kubectl would run the uninstall at once


def test_the_plain_install_has_one_job_that_makes_the_certificates_and_then_goes():
    documents = [each for each in yaml.safe_load_all(plain_install()) if each]
    (job,) = (each for each in documents if each["kind"] == "Job")
    pod = job["spec"]["template"]["spec"]
    assert pod["containers"][0]["args"][-2:] == ["--issue", "--webhook"]
    assert job["spec"]["ttlSecondsAfterFinished"] > 0  # or it would refuse the next release's image
    kinds = {each["kind"] for each in documents if each["metadata"]["name"] == pod["serviceAccountName"]}
    assert kinds == {"Job", "ServiceAccount", "Role", "RoleBinding", "ClusterRole", "ClusterRoleBinding"}


def test_observe_mode_has_no_right_to_create_a_quota_or_change_a_pod():
    rules = render("--set=enforcement=observe,reclaim.enabled=true")["ClusterRole", "fairshare"]["rules"]
    rights = {(verb, resource) for rule in rules for verb in rule["verbs"] for resource in rule["resources"]}
    assert {verb for verb, resource in rights if resource.startswith("pods")} == {"list", "watch"}
    assert {verb for verb, resource in rights if resource == "resourcequotas"} == {"list", "watch", "delete"}


def test_a_budget_guards_the_replicas_but_never_blocks_a_drain(default):
    assert default["Deployment", "fairshare"]["spec"]["replicas"] == 2
    assert default["PodDisruptionBudget", "fairshare"]["spec"]["maxUnavailable"] == 1
    assert ("PodDisruptionBudget", "fairshare") not in render("--set=replicas=1")


def test_the_longest_release_name_gives_valid_names(default):
    objects = render(release="r" * 53)
    assert len(objects) == len(default)
    assert max(len(name) for _, name in objects) <= 63
