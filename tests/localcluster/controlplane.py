"""Files and command lines of the control plane."""

import json
import secrets
from pathlib import Path

from tests.localcluster import credentials
from tests.localcluster.binaries import binary, module_of
from tests.localcluster.processes import LOOPBACK

STAGES = Path(__file__).with_name("stages.yaml")
POD_NETWORK = "pod-network"


def write_files(folder, ports, *other_addresses):
    """The API server's certificate names the loopback address and these."""
    pki = folder / "pki"
    pki.mkdir()
    credentials.write_loopback_certificate(pki / "server.crt", pki / "server.key", *other_addresses)
    credentials.write_key(pki / "service-accounts.key")
    server, authority = f"https://{LOOPBACK}:{ports['api']}", (pki / "server.crt").read_bytes()
    admin, scheduler = secrets.token_hex(), secrets.token_hex()
    (pki / "tokens.csv").write_text(f"{admin},admin,1,system:masters\n{scheduler},system:kube-scheduler,2\n")
    credentials.write_kubeconfig(folder / "kubeconfig", server, authority, admin)
    credentials.write_kubeconfig(pki / "scheduler.kubeconfig", server, authority, scheduler)
    # Traffic for Services, pods and nodes goes to a socket, so their addresses are never dialled.
    # It exists only while a test serves it: see pod_network.py.
    nowhere = {"proxyProtocol": "HTTPConnect", "transport": {"uds": {"udsName": str(folder / POD_NETWORK)}}}
    egress = {
        "apiVersion": "apiserver.k8s.io/v1beta1",
        "kind": "EgressSelectorConfiguration",
        "egressSelections": [{"name": "cluster", "connection": nowhere}],
    }
    (folder / "egress.json").write_text(json.dumps(egress))


def command(program, folder, ports):
    pki = folder / "pki"
    etcd, peer = (f"http://{LOOPBACK}:{ports[name]}" for name in ("etcd", "etcd-peer"))
    flags = {
        "etcd": {
            "data-dir": folder / "etcd",
            "listen-client-urls": etcd,
            "advertise-client-urls": etcd,
            "listen-peer-urls": peer,
            "initial-advertise-peer-urls": peer,
            "initial-cluster": f"default={peer}",
            "unsafe-no-fsync": "true",
            "log-level": "error",
        },
        "kube-apiserver": {
            "etcd-servers": etcd,
            "bind-address": LOOPBACK,
            "advertise-address": LOOPBACK,
            "secure-port": ports["api"],
            "endpoint-reconciler-type": "none",
            "egress-selector-config-file": folder / "egress.json",
            "tls-cert-file": pki / "server.crt",
            "tls-private-key-file": pki / "server.key",
            "client-ca-file": pki / "server.crt",
            "token-auth-file": pki / "tokens.csv",
            "authorization-mode": "RBAC",
            "service-account-issuer": f"https://{LOOPBACK}",
            "service-account-key-file": pki / "service-accounts.key",
            "service-account-signing-key-file": pki / "service-accounts.key",
            "service-cluster-ip-range": "10.96.0.0/24",
            "delete-collection-workers": 4,
        },
        "kube-controller-manager": {
            "kubeconfig": folder / "kubeconfig",
            "secure-port": 0,
            "leader-elect": "false",
            "root-ca-file": pki / "server.crt",
            "service-account-private-key-file": pki / "service-accounts.key",  # to fill in tokens' Secrets
            "kube-api-qps": 500,
            "kube-api-burst": 1000,
            "node-monitor-period": "1s",
            "node-monitor-grace-period": "8760h",  # simulated nodes send no heartbeats
        },
        "kube-scheduler": {
            "kubeconfig": pki / "scheduler.kubeconfig",
            "secure-port": 0,
            "leader-elect": "false",
            "kube-api-qps": 200,  # as the chart's scheduler, so that the two can be compared
            "kube-api-burst": 400,
        },
        "kwok": {
            "kubeconfig": folder / "kubeconfig",
            "config": STAGES,
            "manage-all-nodes": "true",
            "node-lease-duration-seconds": 0,
        },
    }[program]
    if module_of(program) == "kubernetes" and program in ("kube-apiserver", "kube-controller-manager"):
        flags["feature-gates"] = "GenericWorkload=true"  # native gangs
        flags |= {"runtime-config": "scheduling.k8s.io/v1beta1=true"} if program == "kube-apiserver" else {}
    return [binary(program), *(f"--{name}={value}" for name, value in flags.items())]
