"""`make test-image`: the chart's pods run from the built image, confined as on a real cluster."""

import os
import re
import shlex
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from tests.image.engine import IMAGE, Engine, install
from tests.localcluster.cluster import NAMESPACE, RELEASE, LocalCluster
from tests.localcluster.contest import Contest
from tests.localcluster.world import World

MAX_ADDED_MB = 250
MAX_COMPILED_AT_START = 20  # of some 1,500 modules; libraries import a few only when they are called
UID = 1000680000  # with group 0, as OpenShift assigns them


@pytest.fixture(scope="module")
def engine():
    if os.geteuid():
        pytest.exit("`make test-image` mounts the image and changes user, so it needs root", 1)
    install("buildah")
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="fairshare-") as folder:
        engine = Engine(Path(folder))
        try:
            yield engine
        finally:
            engine.remove_all()
            signal.signal(signal.SIGTERM, previous)


@pytest.fixture(scope="module")
def base(engine):
    """Builds the image, and names what it was built on."""
    base = os.environ.get("FAIRSHARE_TEST_BASE") or engine.make_base()
    print(f"Building the image on {base}")
    engine.build(base)
    return base


@pytest.fixture(scope="module")
def image(engine, base):
    return engine.unpack()


def write_program(image, path, *variables):
    """A `fairshare` for the supervisor, which starts it in the folder of the pod's files."""
    command = shlex.join(image.command(f"{UID}:0", *variables))
    readable = "chmod -R a+rX ."  # as a kubelet mounts them
    path.write_text(f'#!/bin/sh\n{readable}\nexec {command} $(env | grep ^POD_) fairshare "$@"\n')
    path.chmod(0o755)
    return path


@pytest.fixture(scope="module")
def cluster(engine, image):
    cluster = LocalCluster(engine.folder / "cluster")
    try:
        cluster.up()
        cluster.use_fairshare(write_program(image, engine.folder / "fairshare"))
        cluster.install()
        yield cluster
    finally:
        cluster.down()


def test_it_adds_little_to_its_base(engine, base):
    layers = engine.layers(IMAGE)[len(engine.layers(base)) :]
    assert {layer["mediaType"] for layer in layers} == {"application/vnd.oci.image.layer.v1.tar"}, "not compressed"
    added = sum(layer["size"] for layer in layers) / 1e6
    print(f"The image adds {added:.0f} MB to its base")
    assert added < MAX_ADDED_MB


def run_entry_point(image, user, argument, folder):
    command = [*image.command(user), *image.config["Entrypoint"], argument]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_its_own_user_is_a_number_and_not_root(image, tmp_path):
    """A kubelet cannot verify `runAsNonRoot` for a name."""
    user = image.config["User"]
    assert re.fullmatch(r"[1-9]\d*:[1-9]\d*", user)
    result = run_entry_point(image, user, "--version", tmp_path)
    assert result.stdout.startswith("fairshare "), result.stderr


def test_without_a_home_or_a_login_it_says_what_is_missing(image, tmp_path):
    assert "error: found no kubeconfig" in run_entry_point(image, f"{UID}:0", "plan", tmp_path).stderr


def test_the_operator_runs_confined(cluster):
    parent = cluster.leader().process.pid
    process = Path("/proc", Path(f"/proc/{parent}/task/{parent}/children").read_text().strip())
    assert "/opt/fairshare/bin/fairshare\0run" in (process / "cmdline").read_text()
    assert re.search(rf"^Uid:\s+{UID}\s.*^CapPrm:\s+0+$", (process / "status").read_text(), re.MULTILINE | re.DOTALL)
    assert os.statvfs(process / "root").f_flag & os.ST_RDONLY
    assert str(UID) not in (process / "root/etc/passwd").read_text()
    assert not re.search(r"(^|\0)(HOME|USER|LOGNAME)=", (process / "environ").read_text())


def test_it_enforces_shares(cluster):
    world = World(cluster)
    assert Contest(world, world.namespace("light", weight=1), world.namespace("heavy", weight=3)).run() == (1, 3)
    assert "Traceback" not in cluster.logs(lines=1000)


def test_it_ends_when_asked_and_starts_without_compiling(engine, image, cluster):
    (replica,) = cluster.replicas()
    replica.stop()
    assert not cluster.leader_name(), "as process 1 it must heed SIGTERM, and give up the Lease"
    cluster.use_fairshare(write_program(image, engine.folder / "verbose", "PYTHONVERBOSE=1"))
    started = time.monotonic()
    replica.start()
    print(f"The operator was ready after {time.monotonic() - started:.1f} s")
    loaded = set(re.findall(r"^# code object from '?(\S+?)'?$", replica.log(), re.MULTILINE))
    compiled = sorted(path for path in loaded if path.endswith(".py"))
    print(f"It compiled {len(compiled)} of {len(loaded)} modules")
    assert any("/fairshare/runtime/" in path for path in loaded)
    assert len(compiled) <= MAX_COMPILED_AT_START, compiled


def test_the_charts_test_and_hooks_run_from_it(engine, cluster):
    cluster.use_fairshare(engine.folder / "fairshare")
    cluster.wait_until_serving()
    cluster.helm("test", RELEASE, "--timeout=90s")
    cluster.helm("uninstall", RELEASE, "--timeout=90s")
    assert not cluster.api.list("deployments", NAMESPACE)
