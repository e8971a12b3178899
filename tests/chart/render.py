"""Render the chart without a cluster. As a program, rewrite the plain install in manifests/."""

import re
import subprocess

import yaml

from tests.localcluster.binaries import binary, kubernetes_version
from tests.localcluster.cluster import CHART, NAMESPACE, RELEASE, ROOT
from tests.localcluster.processes import clean_environment

PLAIN_INSTALL = ROOT / "manifests" / "fairshare.yaml"


def helm(*arguments):
    environment = clean_environment() | {"KUBECONFIG": "/dev/null"}
    result = subprocess.run([binary("helm"), *arguments], capture_output=True, text=True, env=environment)
    if result.returncode:
        raise ValueError(result.stdout + result.stderr)
    return result.stdout


def template(*arguments, release=RELEASE):
    version = f"--kube-version={kubernetes_version()}"
    return helm("template", release, CHART, f"--namespace={NAMESPACE}", version, *arguments)


def render(*arguments, **options):
    """The objects, by kind and name."""
    documents = filter(None, yaml.safe_load_all(template(*arguments, **options)))
    return {(document["kind"], document["metadata"]["name"]): document for document in documents}


def plain_install():
    header = "# Rendered from helm/fairshare by `make manifests`.\n"
    namespace = f"apiVersion: v1\nkind: Namespace\nmetadata:\n  name: {NAMESPACE}\n"
    # It must suit every version, so it has no admission policies that route.
    objects = template("--set=routing.admissionPolicy=false", "--no-hooks", "--include-crds")
    # A Job cannot be changed. The chart gives it a new name instead, but that cannot follow an image that kustomize
    # sets, and kubectl would leave the old objects behind. So this Job keeps one name, and is deleted once it has run.
    objects = re.sub(r"-certs-[0-9a-f]{8}", "-certs", objects)
    objects = objects.replace("  backoffLimit:", "  ttlSecondsAfterFinished: 120\n  backoffLimit:")
    return header + namespace + objects


if __name__ == "__main__":
    PLAIN_INSTALL.write_text(plain_install())
