from datetime import UTC, datetime

import pytest

from fairshare.cli.main import main
from tests.cli.commands.test_check import ready

FLAG = "--allowed-scheduler-names"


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
    api.answers.update({"pods": [ready(), [], [autoscaler]], "fairshare-scheduler": [lease]})
    assert main(["check", "--kubeconfig", api.kubeconfig]) == status
    assert ("would remove nodes" in capsys.readouterr().out) == bool(status)
