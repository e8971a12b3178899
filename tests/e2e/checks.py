import re
import subprocess
import sys

from tests.localcluster.cluster import NAMESPACE
from tests.localcluster.processes import clean_environment


def fairshare(cluster, *arguments):
    command = [sys.executable, "-m", "fairshare", *arguments, f"--kubeconfig={cluster.kubeconfig}"]
    return subprocess.run(command, capture_output=True, text=True, env=clean_environment(), timeout=60)


def failed_checks(cluster):
    """What `helm test` would name, with the detail, but without its minute of patience."""
    command = [sys.executable, "-m", "fairshare", "check", "--probe", "-n", NAMESPACE]
    environment = clean_environment() | {"KUBECONFIG": str(cluster.kubeconfig)}
    result = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=60)
    rows = re.findall(r"^(\S+) +(ok|FAILED|not tried) +(.*)", result.stdout, re.MULTILINE)
    assert {"webhook", "extender"} <= {name for name, *_ in rows}, result.stdout + result.stderr
    failed = {name: detail for name, outcome, detail in rows if outcome != "ok"}
    assert result.returncode == bool(failed), result.stdout
    return failed
