import subprocess
import sys

import pytest

from fairshare.cli.main import main
from fairshare.errors import FairshareError, InputError


@pytest.mark.parametrize("command", [[], ["plan"], ["solve"], ["run"]])
def test_help_loads_nothing_heavy(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "fairshare", *command, "--help"]
    result = subprocess.run(arguments, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert result.stdout.startswith("usage: fairshare")
    assert "argparse" in loaded
    assert not loaded & {"numpy", "scipy", "aiohttp", "kopf", "kubernetes", "yaml"}


def test_the_gatekeeper_loads_none_of_the_operator():
    script = "import sys, fairshare.cli.main, fairshare.cli.commands.gatekeeper; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "aiohttp" in loaded
    assert not loaded & {"numpy", "scipy", "kopf", "prometheus_client"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "COMMAND"),
        (["plan", "-f", "-", "--alpha", "nan"], "--alpha"),
        (["plan", "-f", "-", "--alpha", "0"], "--alpha"),
        (["plan", "-f", "-", "--weight", "a"], "team-a=2"),
        (["plan", "-f", "-", "--weight", "a=-1"], "--weight"),
        (["solve", "-", "-o", "xml"], "xml"),
    ],
)
def test_wrong_flags_get_one_line(capsys, arguments, cause):
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    (line,) = capsys.readouterr().err.splitlines()
    assert stop.value.code == 2
    assert cause in line


@pytest.mark.parametrize(("error", "status"), [(InputError, 2), (FairshareError, 1), (OSError, 1)])
def test_errors_get_one_line_and_a_status(capsys, monkeypatch, error, status):
    def fail(args):
        raise error("two\nlines")

    monkeypatch.setattr("fairshare.cli.commands.plan.run", fail)
    assert main(["plan", "-f", "-"]) == status
    assert capsys.readouterr() == ("", "error: two\\nlines\n")


@pytest.mark.parametrize(("stream", "status", "cause"), [("stdin", 2, "it is empty"), ("stdout", 1, "is closed")])
def test_a_closed_stream_gets_one_line(capsys, monkeypatch, stream, status, cause):
    with monkeypatch.context() as patch:
        patch.setattr(sys, stream, None)
        assert main(["solve", "-"]) == status
    assert cause in capsys.readouterr().err
