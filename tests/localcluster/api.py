"""A thin client for the Kubernetes API that speaks plain JSON."""

import base64
import json
import time
from pathlib import Path

import requests
import yaml

GROUPS = {
    "apis/apps/v1": ("deployments", "replicasets", "statefulsets", "daemonsets"),
    "apis/batch/v1": ("jobs", "cronjobs"),
    "apis/coordination.k8s.io/v1": ("leases",),
    "apis/fairshare.sched/v1alpha1": ("fairshares", "teams"),
    "apis/rbac.authorization.k8s.io/v1": ("roles", "rolebindings", "clusterroles", "clusterrolebindings"),
    "apis/resource.k8s.io/v1": (
        "deviceclasses",
        "devicetaintrules",
        "resourceslices",
        "resourceclaims",
        "resourceclaimtemplates",
    ),
    "apis/node.k8s.io/v1": ("runtimeclasses",),
    "apis/storage.k8s.io/v1": ("csidrivers", "csinodes", "storageclasses"),
    "apis/policy/v1": ("poddisruptionbudgets",),
    "apis/scheduling.k8s.io/v1": ("priorityclasses",),
    "apis/admissionregistration.k8s.io/v1": (
        "mutatingwebhookconfigurations",
        "mutatingadmissionpolicies",
        "mutatingadmissionpolicybindings",
    ),
}
PREFIXES = {resource: prefix for prefix, resources in GROUPS.items() for resource in resources}


class ApiError(Exception):
    def __init__(self, response):
        super().__init__(f"{response.request.method} {response.request.path_url}: {response.text}")
        self.status = response.status_code


class Api:
    """Resources go by their plural name, with any subresource: `pods`, `pods/status`."""

    def __init__(self, kubeconfig):
        config = yaml.safe_load(Path(kubeconfig).read_text())
        cluster, user = config["clusters"][0]["cluster"], config["users"][0]["user"]

        def as_file(section, key):
            path = Path(f"{kubeconfig}.{key}")
            if not path.exists():
                path.write_bytes(base64.b64decode(section[f"{key}-data"]))
            return str(path)

        self.server = cluster["server"]
        self.session = requests.Session()
        self.session.trust_env = False
        self.session.verify = as_file(cluster, "certificate-authority")
        if "token" in user:
            self.session.headers["Authorization"] = f"Bearer {user['token']}"
        else:
            self.session.cert = (as_file(user, "client-certificate"), as_file(user, "client-key"))

    def request(self, method, path, body=None, content_type="application/json", **params):
        response = self.session.request(
            method,
            f"{self.server}/{path}",
            data=None if body is None else json.dumps(body),
            headers={"Content-Type": content_type},
            params=params,
            timeout=60,
        )
        if not response.ok:
            raise ApiError(response)
        return response

    @staticmethod
    def path(resource, name=None, namespace=None):
        resource, _, subresource = resource.partition("/")
        parts = [PREFIXES.get(resource, "api/v1"), namespace and f"namespaces/{namespace}", resource, name, subresource]
        return "/".join(filter(None, parts))

    def get(self, resource, name, namespace=None):
        """The object, or None if there is none."""
        try:
            return self.request("GET", self.path(resource, name, namespace)).json()
        except ApiError as error:
            if error.status != 404:
                raise
            return None

    def list(self, resource, namespace=None, **params):
        return self.request("GET", self.path(resource, None, namespace), **params).json()["items"]

    def create(self, resource, body, namespace=None, name=None, **params):
        """Kubernetes gives up on a pod whose quota changes while it counts it, and asks the client to try again."""
        path = self.path(resource, name, namespace)
        for _ in range(4):
            try:
                return self.request("POST", path, body, **params).json()
            except ApiError as error:
                if "cannot be fulfilled on resourcequotas" not in str(error):
                    raise
                time.sleep(0.05)
        return self.request("POST", path, body, **params).json()

    def patch(self, resource, name, body, namespace=None):
        path = self.path(resource, name, namespace)
        return self.request("PATCH", path, body, "application/merge-patch+json").json()

    def delete(self, resource, name=None, namespace=None, **params):
        """Delete one object if it exists, or without a name all of them."""
        try:
            self.request("DELETE", self.path(resource, name, namespace), propagationPolicy="Background", **params)
        except ApiError as error:
            if error.status != 404:
                raise

    def is_ready(self):
        try:
            return self.request("GET", "readyz").ok
        except (ApiError, requests.RequestException):
            return False
