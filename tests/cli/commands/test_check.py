from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from fairshare.cli.main import main
from fairshare.install import timeouts
from tests.dumps import operator

FLAG = "--allowed-scheduler-names"


def ready(*flags):
    return [operator(*flags) | {"status": {"conditions": [{"type": "Ready", "status": "True"}]}}]


@pytest.fixture
def sleeps(monkeypatch):
    """The pauses between attempts, each of which takes 30 s of virtual time."""
    pauses = []

    async def sleep(seconds):
        pauses.append(seconds)

    monkeypatch.setattr(timeouts, "asyncio", SimpleNamespace(sleep=sleep))
    monkeypatch.setattr(timeouts, "time", SimpleNamespace(monotonic=lambda: 30 * len(pauses)))
    return pauses


@pytest.mark.parametrize(("holder", "age", "status"), [("pod", 2, 0), ("pod", 300, 1), ("", 2, 1)])
def test_the_scheduler_must_hold_a_fresh_lease(api, holder, age, status):
    spec = {"holderIdentity": holder, "renewTime": (datetime.now(UTC) - timedelta(seconds=age)).isoformat()}
    api.answers.update({"pods": [ready("--name=ours"), ready()], "ours-scheduler": [{"spec": spec}]})
    assert main(["check", "--kubeconfig", api.kubeconfig]) == status


@pytest.mark.parametrize("flag", ["--scheduler-name=default-scheduler", "--enforcement=quota"])
def test_an_installation_without_a_scheduler_needs_no_lease(api, flag):
    api.answers.update({"pods": [ready(flag), ready()], "fairshare-scheduler": [404]})
    assert main(["check", "--kubeconfig", api.kubeconfig]) == 0


@pytest.mark.parametrize(("flags", "status"), [([], 1), (["--wait"], 0)])
def test_waiting_outlasts_a_busy_server(api, sleeps, flags, status):
    api.answers.update(pods=[503, ready("--enforcement=quota")])
    assert main(["check", "--kubeconfig", api.kubeconfig, *flags]) == status
    assert len(sleeps) == len(flags)


@pytest.mark.parametrize(
    ("starting", "missing_crd", "status", "waited"), [(5, 0, 0, 150), (9, 0, 1, 180), (0, 9, 1, 60), (3, 9, 1, 120)]
)
def test_waiting_is_longer_while_pods_start(api, sleeps, starting, missing_crd, status, waited):
    rounds = [[operator("--enforcement=quota")]] * starting + [ready("--enforcement=quota")] * 9
    api.answers.update(pods=rounds)
    api.answers.update(fairshares=[404] * missing_crd)
    assert (main(["check", "--kubeconfig", api.kubeconfig, "--wait"]), 30 * len(sleeps)) == (status, waited)


@pytest.mark.parametrize(
    ("gatekeepers", "status", "said"), [(ready(), 0, "it is ready"), ([operator()], 1, "not ready"), ([], 1, "no pod")]
)
def test_the_queue_needs_a_ready_gatekeeper(api, capsys, gatekeepers, status, said):
    api.answers.update(pods=[ready("--scheduler-name=default-scheduler"), gatekeepers])
    assert main(["check", "--kubeconfig", api.kubeconfig]) == status
    assert said in capsys.readouterr().out


@pytest.mark.parametrize(
    ("image", "status", "said"),
    [
        ("mirror:5000/kube-scheduler:v1.34.0", 0, "both 1.34"),
        ("kube-scheduler:v1.33.9@sha256:1a", 1, "the scheduler is 1.33, but the cluster is 1.34"),
        ("kube-scheduler:1.35.0-custom", 1, "the scheduler is 1.35"),
        ("kube-scheduler:latest", 0, None),
        ("v1.2:5000/kube-scheduler@sha256:1.3", 0, None),
    ],
)
def test_the_scheduler_must_have_the_clusters_minor_version(api, capsys, image, status, said):
    lease = {"spec": {"holderIdentity": "pod", "renewTime": datetime.now(UTC).isoformat()}}
    scheduler = {"metadata": {"name": "s"}, "spec": {"containers": [{"name": "scheduler", "image": image}]}}
    api.answers.update(pods=[ready(), ready(), [scheduler]], version=[{"gitVersion": "v1.34.2-eks-1a2b"}])
    api.answers["fairshare-scheduler"] = [lease]
    assert main(["check", "--kubeconfig", api.kubeconfig]) == status
    out = capsys.readouterr().out
    assert said in out if said else "version" not in out


def test_without_the_queue_no_gatekeeper_is_needed(api, capsys):
    api.answers.update(pods=[ready("--no-queue", "--scheduler-name=default-scheduler"), []])
    assert main(["check", "--kubeconfig", api.kubeconfig]) == 0
    assert "gatekeeper" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("container", "status"),
    [
        ({"command": ["./cluster-autoscaler", f"{FLAG}=default-scheduler"]}, 1),
        ({"args": [FLAG, "default-scheduler,fairshare-old"]}, 1),
        ({"args": [f"{FLAG}=default-scheduler,fairshare"]}, 0),
        ({"args": [f"{FLAG}=default-scheduler", f"{FLAG}=fairshare"]}, 0),
        ({"command": ["sh", "-c", f"cluster-autoscaler {FLAG}='default-scheduler,fairshare'"]}, 0),
        ({"args": [f"{FLAG}=", "--v=4"]}, 0),
        ({}, 0),
    ],
)
def test_an_autoscaler_must_not_ignore_our_scheduler(api, capsys, container, status):
    lease = {"spec": {"holderIdentity": "pod", "renewTime": datetime.now(UTC).isoformat()}}
    autoscaler = {"metadata": {"name": "autoscaler"}, "spec": {"containers": [container]}}
    api.answers.update({"pods": [ready(), ready(), [autoscaler]], "fairshare-scheduler": [lease]})
    assert main(["check", "--kubeconfig", api.kubeconfig]) == status
    assert ("would remove nodes" in capsys.readouterr().out) == bool(status)


def deployment(component, replicas):
    labels = {"app.kubernetes.io/name": "fairshare", "app.kubernetes.io/component": component}
    spec = {"replicas": replicas, "selector": {"matchLabels": labels}}
    return {"metadata": {"name": component, "namespace": "home"}, "spec": spec}


@pytest.mark.parametrize(
    ("deployments", "said"),
    [
        ([], "install the chart"),
        ([deployment("scheduler", 2), deployment("operator", 0)], "kubectl scale -n home deploy/operator"),
        ([deployment("operator", 2)], "kubectl describe -n home deploy/operator"),
        (403, "you may not list Deployments"),
    ],
)
def test_an_operator_that_is_down_is_told_from_one_that_is_not_installed(api, capsys, deployments, said):
    api.answers.update(deployments=[deployments])
    assert main(["check", "--kubeconfig", api.kubeconfig]) == 1
    out = capsys.readouterr().out
    assert said in out and ("install the chart" in out) == (not deployments)


@pytest.mark.parametrize(
    ("teams", "status", "said"),
    [
        (
            [{"metadata": {"name": "all"}, "spec": {"namespaceSelector": {}}}],
            1,
            "1 of 1 are missing or behind, as in a",
        ),
        ([], 0, "no namespace has"),
        (403, 0, "is there; you may not list Teams"),
    ],
)
def test_a_namespace_that_a_team_selects_is_managed(api, capsys, teams, status, said):
    api.answers.update(pods=[ready("--enforcement=quota")], teams=[teams], namespaces=[[{"metadata": {"name": "a"}}]])
    assert main(["check", "--kubeconfig", api.kubeconfig]) == status
    assert said in capsys.readouterr().out
