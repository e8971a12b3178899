"""An API server that only records its requests, with an OIDC issuer and an HTTP proxy beside it, all on loopback."""

import base64
import json
import select
import socket
import ssl
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

from tests.localcluster.credentials import write_loopback_certificate
from tests.localcluster.processes import LOOPBACK


def jwt(expiry):
    return "e30." + base64.urlsafe_b64encode(json.dumps({"exp": expiry}).encode()).decode().rstrip("=") + ".c2ln"


FRESH, EXPIRED = jwt(int(time.time()) + 86400), jwt(1)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path == "/issuer/.well-known/openid-configuration":
            return self._answer(200, {"token_endpoint": f"{self.server.url}/token"})
        certificate = isinstance(self.connection, ssl.SSLSocket) and bool(self.connection.getpeercert())
        self.server.seen.append((self.path, self.headers["Authorization"], certificate))
        return self._answer(200, self.server.answer(self.path))

    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        self.server.seen.append((self.path, self.headers["Authorization"], form))
        self._answer(*self.server.grant(form))

    def do_CONNECT(self):
        host, _, port = self.path.rpartition(":")
        assert host == LOOPBACK
        self.server.seen.append((self.path, self.headers["Proxy-Authorization"]))
        with socket.create_connection((host, int(port))) as target:
            self.send_response(200)
            self.end_headers()
            other = {self.connection: target, target: self.connection}
            while (ready := select.select(list(other), [], [], 10)[0]) and (data := ready[0].recv(65536)):
                other[ready[0]].sendall(data)

    def _answer(self, status, body):
        data = json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass


@contextmanager
def serving(folder=None):
    """With a folder it speaks TLS, and leaves tls.crt and tls.key there, which are good for a client too."""
    with ThreadingHTTPServer((LOOPBACK, 0), _Handler) as server:
        server.url = f"{'https' if folder else 'http'}://{LOOPBACK}:{server.server_port}"
        server.seen, server.answer = [], lambda path: {}
        server.grant = lambda form: (200, {"access_token": "a", "id_token": FRESH, "refresh_token": "second"})
        if folder:
            write_loopback_certificate(folder / "tls.crt", folder / "tls.key")
            tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=folder / "tls.crt")
            tls.load_cert_chain(folder / "tls.crt", folder / "tls.key")
            tls.verify_mode = ssl.CERT_OPTIONAL
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server
        finally:
            server.shutdown()
