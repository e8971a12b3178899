import pytest

from fairshare.cli.main import main
from fairshare.install.hand_back.waiting_pods import for_default_scheduler
from tests.dumps import operator
from tests.e2e.gates import OURS, THEIRS

GOES_ON = "DELETE /apis/admissionregistration"  # the first write, which the test's server refuses


@pytest.mark.parametrize(
    ("pod", "lease", "said"),
    [
        (operator("--name=prod", home="here"), {}, "pass --name prod"),
        (operator(home="there"), 404, "pass -n there"),
        (operator(home="here"), 404, GOES_ON),
        (operator(home="impostor"), {"spec": {}}, GOES_ON),
    ],
)
def test_nothing_is_deleted_under_a_wrong_name_or_namespace(api, capsys, pod, lease, said):
    api.answers.update(pods=[[pod]], fairshare=[lease])
    status = main(["hand-back", "--uninstall", "-n", "here", "--kubeconfig", api.kubeconfig])
    assert said in capsys.readouterr().err
    assert status == (1 if said == GOES_ON else 2)


@pytest.mark.parametrize(("before", "after"), [([OURS], None), ([OURS, THEIRS], [THEIRS]), ([], None)])
def test_a_copy_has_only_the_gates_of_others(before, after):
    copy = for_default_scheduler({"metadata": {}, "spec": {"schedulingGates": before}})
    assert copy["spec"].get("schedulingGates") == after
