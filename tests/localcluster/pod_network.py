"""Lets the API server's proxy reach the operators' metrics port, through the socket that takes all its pod traffic.

The pods get addresses that are reserved for documentation. Nothing dials them: they only say which process is meant.
"""

import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress

from tests.localcluster.cluster import NAMESPACE, RELEASE
from tests.localcluster.controlplane import POD_NETWORK
from tests.localcluster.processes import LOOPBACK

_PORT = 8080
_SLICES = f"apis/discovery.k8s.io/v1/namespaces/{NAMESPACE}/endpointslices"


class _Tunnel(socketserver.StreamRequestHandler):
    def handle(self):
        _, target, _ = self.rfile.readline().decode().split()
        while self.rfile.readline().strip():
            pass
        if target not in self.server.ports:
            self.wfile.write(b"HTTP/1.1 502 Bad Gateway\r\n\r\n")
            return
        with suppress(OSError), socket.create_connection((LOOPBACK, self.server.ports[target])) as pod:
            self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
            other = {pod: self.connection, self.connection: pod}
            while data := (source := select.select(other, [], [])[0][0]).recv(1 << 16):
                other[source].sendall(data)


@contextmanager
def pod_network(cluster):
    replicas = {f"192.0.2.{number}": replica for number, replica in enumerate(cluster.replicas(), 1)}
    path = cluster.folder / POD_NETWORK
    server = socketserver.ThreadingUnixStreamServer(str(path), _Tunnel)
    server.daemon_threads = True
    server.ports = {f"{address}:{_PORT}": replica.port("metrics") for address, replica in replicas.items()}
    threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
    # Kubernetes makes no EndpointSlice for pods that have no node.
    endpoints = {
        "metadata": {"name": POD_NETWORK, "labels": {"kubernetes.io/service-name": RELEASE}},
        "addressType": "IPv4",
        "ports": [{"name": "metrics", "port": _PORT}],
        "endpoints": [
            {
                "addresses": [address],
                "conditions": {"ready": True},
                "targetRef": {"kind": "Pod", "namespace": NAMESPACE, "name": replica.name},
            }
            for address, replica in replicas.items()
        ],
    }
    cluster.api.request("POST", _SLICES, endpoints)
    try:
        for address, replica in replicas.items():
            status = {"podIP": address, "podIPs": [{"ip": address}]}
            cluster.api.patch("pods/status", replica.name, {"status": status}, NAMESPACE)
        yield
    finally:
        server.shutdown()
        server.server_close()
        path.unlink()
        cluster.api.request("DELETE", f"{_SLICES}/{POD_NETWORK}")
        for replica in replicas.values():
            cluster.api.patch("pods/status", replica.name, {"status": {"podIP": None, "podIPs": None}}, NAMESPACE)
