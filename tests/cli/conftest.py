import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from tests.kube.test_credentials import write_kubeconfig


@pytest.fixture
def api(tmp_path):
    """A server that gives the answers for a path's last word in turn: a status, an object, or a list's items."""
    answers, asked = {}, []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path.partition("?")[0])
            answer = (answers.get(self.path.partition("?")[0].rpartition("/")[2]) or [[]]).pop(0)
            if "status.phase" in self.path and type(answer) is list:  # the selector for pods that have not finished
                answer = [each for each in answer if each.get("status", {}).get("phase") not in ("Succeeded", "Failed")]
            self.send_response(answer if type(answer) is int else 200)
            self.end_headers()
            self.wfile.write(json.dumps(answer if type(answer) is dict else {"metadata": {}, "items": answer}).encode())

        def do_DELETE(self):
            self.send_error(403)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        kubeconfig = write_kubeconfig(tmp_path / "config", f"http://127.0.0.1:{server.server_port}")
        yield SimpleNamespace(answers=answers, asked=asked, kubeconfig=kubeconfig)
        server.shutdown()
