"""Finished members of a gang tell a retry from a new run, to the commands as they do to the operator."""

import pytest

from fairshare.cli.main import main
from tests.dumps import namespace, node, pods, runner

MARKS = {"annotations": {"fairshare.sched/gang": "train", "fairshare.sched/gang-size": "2"}}


def member(name, created, phase=None):
    (pod,) = pods("a", 1, name, **({"nodeName": "n"} if phase else {}))
    pod["metadata"] |= MARKS | {"creationTimestamp": f"2020-01-01T00:{created:02}:00Z"}
    ended = {"state": {"terminated": {"finishedAt": "2020-01-01T00:10:00Z"}}}
    return pod | ({"status": {"phase": phase, "containerStatuses": [ended]}} if phase else {})


@pytest.fixture(params=["dump", "live"])
def run(request, api, tmp_path, capsys):
    def run(members, command, *flags):
        if request.param == "dump":
            return runner(tmp_path, capsys, command)([node("n"), namespace("a"), *members], *flags).out
        api.answers.update(nodes=[[node("n")]], namespaces=[[namespace("a")]], pods=[members])
        assert main([command, "--kubeconfig", str(api.kubeconfig), *flags]) == 0
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(("other", "is_retry"), [("Succeeded", True), ("Failed", False)])
def test_a_retried_member_does_not_wait_for_one_that_has_succeeded(run, other, is_retry):
    members = [member("one", 0, other), member("two", 0, "Failed"), member("retry", 11)]
    assert ("There is room for it" if is_retry else "incomplete: 1 of 2") in run(
        members, "explain", "retry-0", "-n", "a"
    )
    assert ("BelowShare" if is_retry else "Blocked") in run(members, "status", "-n", "a")
