"""Render the chart without a cluster. As a program, rewrite the plain install in manifests/."""

import re
import subprocess

import yaml

from tests.localcluster.binaries import binary, kubernetes_version
from tests.localcluster.cluster import CHART, NAMESPACE, RELEASE, ROOT
from tests.localcluster.processes import clean_environment

PLAIN_INSTALL = ROOT / "manifests" / "fairshare.yaml"
_ANY_PATH = f"/route/{'0' * 24}"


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
    header = "# Rendered from helm/fairshare by `make manifests`. certificates.sh completes it.\n"
    namespace = f"apiVersion: v1\nkind: Namespace\nmetadata:\n  name: {NAMESPACE}\n"
    # It must suit every version, so it has no admission policies that route. certificates.sh stands in for the Job.
    values = f"--set=tls.generate=false,routing.admissionPolicy=false,webhook.path={_ANY_PATH}"
    return header + namespace + re.sub(f" *path: {_ANY_PATH}\n", "", template(values, "--no-hooks", "--include-crds"))


if __name__ == "__main__":
    PLAIN_INSTALL.write_text(plain_install())
