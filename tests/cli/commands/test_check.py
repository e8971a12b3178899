from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from fairshare.cli.commands import check
from fairshare.cli.main import main
from fairshare.names import QUEUE_GATE
from tests.dumps import operator


def ready(*flags):
    return [operator(*flags) | {"status": {"conditions": [{"type": "Ready", "status": "True"}]}}]


@pytest.mark.parametrize(("holder", "age", "status"), [("pod", 2, 0), ("pod", 300, 1), ("", 2, 1)])
def test_the_scheduler_must_hold_a_fresh_lease(api, holder, age, status):
    spec = {"holderIdentity": holder, "renewTime": (datetime.now(UTC) - timedelta(seconds=age)).isoformat()}
    api.answers.update({"pods": [ready("--name=ours")], "ours-scheduler": [{"spec": spec}]})
    assert main(["check", "--kubeconfig", api.kubeconfig]) == status


@pytest.mark.parametrize("flag", ["--scheduler-name=default-scheduler", "--enforcement=quota"])
def test_an_installation_without_a_scheduler_needs_no_lease(api, flag):
    api.answers.update({"pods": [ready(flag)], "fairshare-scheduler": [404]})
    assert main(["check", "--kubeconfig", api.kubeconfig]) == 0


@pytest.mark.parametrize(("flags", "status"), [([], 1), (["--wait"], 0)])
def test_waiting_outlasts_a_busy_server(api, monkeypatch, flags, status):
    monkeypatch.setattr("time.sleep", lambda _: None)
    api.answers.update(pods=[503, ready("--enforcement=quota")])
    assert main(["check", "--kubeconfig", api.kubeconfig, *flags]) == status


@pytest.mark.parametrize(
    ("starting", "missing_crd", "status", "waited"), [(5, 0, 0, 150), (9, 0, 1, 180), (0, 9, 1, 60), (3, 9, 1, 120)]
)
def test_waiting_is_longer_while_pods_start(api, monkeypatch, starting, missing_crd, status, waited):
    sleeps = []
    monkeypatch.setattr(check, "time", SimpleNamespace(sleep=sleeps.append, monotonic=lambda: 30 * len(sleeps)))
    rounds = [[operator("--enforcement=quota")]] * starting + [ready("--enforcement=quota")] * 9
    api.answers.update(pods=[answer for operators in rounds for answer in (operators, [])])
    api.answers.update(fairshares=[404] * missing_crd)
    assert (main(["check", "--kubeconfig", api.kubeconfig, "--wait"]), 30 * len(sleeps)) == (status, waited)


@pytest.mark.parametrize(
    ("gatekeepers", "status", "said"), [(ready(), 0, "it is ready"), ([operator()], 1, "not ready"), ([], 1, "no pod")]
)
def test_the_queue_needs_a_ready_gatekeeper(api, capsys, gatekeepers, status, said):
    api.answers.update(pods=[ready("--queue", "--scheduler-name=default-scheduler"), gatekeepers])
    assert main(["check", "--kubeconfig", api.kubeconfig]) == status
    assert said in capsys.readouterr().out


@pytest.mark.parametrize(("gate", "status"), [(QUEUE_GATE, 1), ("example.com/theirs", 0), (None, 0)])
def test_without_the_queue_no_pod_may_have_our_gate(api, capsys, gate, status):
    metadata = {"namespace": "a", "name": "p", "uid": "p", "creationTimestamp": "2026-01-01T00:00:00Z"}
    pods = [{"metadata": metadata, "spec": {"schedulingGates": [{"name": gate}]}}] if gate else 403
    api.answers.update(pods=[ready("--enforcement=quota"), pods])
    assert main(["check", "--kubeconfig", api.kubeconfig]) == status
    assert ("gatekeeper --once" in capsys.readouterr().out) == bool(status)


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
    api.answers.update(pods=[ready(), [], [scheduler]], version=[{"gitVersion": "v1.34.2-eks-1a2b"}])
    api.answers["fairshare-scheduler"] = [lease]
    assert main(["check", "--kubeconfig", api.kubeconfig]) == status
    out = capsys.readouterr().out
    assert said in out if said else "version" not in out
