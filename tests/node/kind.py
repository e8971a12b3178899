"""A kind cluster, whose one node is a container."""

import shutil
import subprocess
from contextlib import contextmanager

from tests.localcluster.cluster import ROOT, Cluster

NAME = "--name=fairshare-test"


@contextmanager
def kind_cluster(folder, image):
    folder.mkdir(mode=0o700)
    cluster = Cluster(folder)
    cluster.write_tools({})
    kubeconfig = f"--kubeconfig={cluster.kubeconfig}"
    subprocess.run(["docker", "build", f"--tag={image}", ROOT], check=True)
    subprocess.run(["kind", "create", "cluster", NAME, kubeconfig, "--wait=5m"], check=True)
    try:
        subprocess.run(["kind", "load", "docker-image", NAME, image], check=True)
        yield cluster
    finally:
        subprocess.run(["kind", "delete", "cluster", NAME, kubeconfig], check=True)
        shutil.rmtree(folder)
