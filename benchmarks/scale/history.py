"""The operator of an earlier commit, to run as a baseline."""

import compileall
import contextlib
import subprocess
import tempfile
from pathlib import Path

from tests.localcluster.cluster import ROOT


@contextlib.contextmanager
def source_of(commit):
    """A folder to put on PYTHONPATH."""
    archive = subprocess.run(["git", "archive", "--end-of-options", commit, "operator"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise RuntimeError(f"cannot read the operator of {commit}: {archive.stderr.decode().strip()}")
    with tempfile.TemporaryDirectory(prefix="fairshare-baseline-") as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        compileall.compile_dir(folder, quiet=1)  # or its first start would pay for that
        yield Path(folder) / "operator"
