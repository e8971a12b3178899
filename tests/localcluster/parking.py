"""A webhook that gives the chart's own pods a scheduler that does not exist, so they never take room on a test's nodes.

The supervisor runs them as local processes. An admission policy could do this only on recent versions of Kubernetes.
At a path, it stands in for the webhook of another scheduler, which has that name.
"""

import base64
import json
import ssl
import sys
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

from tests.localcluster.processes import LOOPBACK

PARKED = "local-process"


def configuration(pki, port, namespace):
    authority = base64.b64encode((pki / "server.crt").read_bytes()).decode()
    webhook = {
        "name": "parking.localcluster.test",
        "admissionReviewVersions": ["v1"],
        "sideEffects": "None",
        "timeoutSeconds": 30,
        "clientConfig": {"url": f"https://{LOOPBACK}:{port}", "caBundle": authority},
        "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": namespace}},
        "rules": [{"apiGroups": [""], "apiVersions": ["v1"], "operations": ["CREATE"], "resources": ["pods"]}],
        "matchConditions": [{"name": "made-by-a-controller", "expression": "has(object.metadata.ownerReferences)"}],
    }
    return {"metadata": {"name": PARKED}, "webhooks": [webhook]}


@contextmanager
def webhook_of(local, scheduler, namespaces):
    """Like HAMi's: it takes GPU pods, unless they have a scheduler other than the default one."""
    port = local.settings["ports"]["parking"]
    (webhook,) = configuration(local.folder / "pki", port, "")["webhooks"]
    webhook["clientConfig"]["url"] += f"/{scheduler}"
    among = {"key": "kubernetes.io/metadata.name", "operator": "In", "values": list(namespaces)}
    takes = 'object.spec.schedulerName == "default-scheduler" && has(object.spec.containers[0].resources.limits)'
    webhook |= {
        "namespaceSelector": {"matchExpressions": [among]},
        "matchConditions": [{"name": "gpu", "expression": takes}],
    }
    name = f"{scheduler}-webhook"
    local.api.create("mutatingwebhookconfigurations", {"metadata": {"name": name}, "webhooks": [webhook]})
    try:
        yield
    finally:
        local.api.delete("mutatingwebhookconfigurations", name)


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        review = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        scheduler = urlsplit(self.path).path.strip("/") or PARKED
        change = json.dumps([{"op": "add", "path": "/spec/schedulerName", "value": scheduler}])
        patch = {"patchType": "JSONPatch", "patch": base64.b64encode(change.encode()).decode()}
        review["response"] = {"uid": review.pop("request")["uid"], "allowed": True, **patch}
        body = json.dumps(review).encode()
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_request(self, *_):
        pass


def serve(pki, port):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pki / "server.crt", pki / "server.key")
    server = ThreadingHTTPServer((LOOPBACK, port), Handler)
    # The handshake is left to each connection's thread, so that a stopped API server holds up no other.
    server.socket = context.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
    server.serve_forever()


if __name__ == "__main__":
    serve(Path(sys.argv[1]), int(sys.argv[2]))
