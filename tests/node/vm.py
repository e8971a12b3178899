"""The local control plane, and one real node in a virtual machine."""

import os
import platform
import re
import secrets
import shutil
from contextlib import contextmanager
from pathlib import Path

from tests.image.engine import install, run
from tests.localcluster import controlplane, credentials
from tests.localcluster.binaries import binary
from tests.localcluster.cluster import Cluster, LocalCluster
from tests.localcluster.processes import free_port, wait_for
from tests.node import disk, network

KERNEL_FLAGS = "root=/dev/nvme0n1 rootwait rw init=/etc/node/init console=ttyS0 quiet panic=-1"
# All this is dear to emulate. Without address randomisation, qemu translates a program once, not for each process.
FOR_SPEED = (
    "norandmaps mitigations=off init_on_alloc=0 transparent_hugepage=never hardened_usercopy=off "
    "randomize_kstack_offset=off cgroup.memory=nokmem,nosocket psi=0 audit=0 apparmor=0 preempt=none nowatchdog"
)
LOGINS = {"kubelet": "system:node:guest,3,system:nodes", "kube-proxy": "system:kube-proxy,4"}


def has_kvm():
    """Some sandboxes have a /dev/kvm without the CPU's support for it, so the CPU is asked first."""
    supported = re.search(r"^flags.*\b(vmx|svm)\b", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return bool(supported) and os.access("/dev/kvm", os.R_OK | os.W_OK)


@contextmanager
def vm_cluster(folder, image):
    if os.geteuid() or platform.machine() != "x86_64":
        raise RuntimeError("the virtual machine needs root on amd64; elsewhere, use kind: PYTEST_ARGS=--cluster=kind")
    for program, package in (("qemu-system-x86_64", "qemu-system-x86"), ("ip", "iproute2"), ("mke2fs", "e2fsprogs")):
        install(program, package)
    binary("kube-apiserver")  # whatever downloads must come before the private network
    folder.mkdir(mode=0o700)
    cluster = VmCluster(folder)
    try:
        disk.write_root(cluster.root, image)
        with network.private_network():
            cluster.up()
            yield cluster
    finally:
        cluster.down()
        shutil.rmtree(folder, ignore_errors=True)


class VmCluster(LocalCluster):
    @property
    def root(self):
        return self.folder / "root"

    def up(self):
        ports = {name: free_port() for name in ("etcd", "etcd-peer", "api")}
        self._write_settings({"ports": ports})
        controlplane.write_files(self.folder, ports, network.HOST, network.API_SERVICE)
        self.write_tools({})
        self._write_logins(f"https://{network.HOST}:{ports['api']}")
        self._boot()
        self._start_control_plane()
        self.kubectl("apply", "-n", "kube-system", "-f", Path(__file__).with_name("dns.yaml"))

        def has_dns():
            assert self.process("guest").pid, f"the virtual machine has ended\n{self.logs()}"
            return self.api.get("deployments", "coredns", "kube-system")["status"].get("readyReplicas")

        wait_for(has_dns, lambda: f"the node to run CoreDNS\n{self.logs()}", 300, interval=1)

    def _write_logins(self, server):
        pki, files = self.folder / "pki", self.root / "etc/node"
        shutil.copy(pki / "server.crt", files / "ca.crt")
        for program, identity in LOGINS.items():
            token = secrets.token_hex()
            with (pki / "tokens.csv").open("a") as tokens:
                tokens.write(f"{token},{identity}\n")
            authority = (files / "ca.crt").read_bytes()
            credentials.write_kubeconfig(files / f"{program}.kubeconfig", server, authority, token)

    def _boot(self):
        image, kernel = self.folder / "disk", self.folder / "kernel"
        shutil.copy(next(self.root.glob("boot/vmlinuz-*")), kernel)
        run("mke2fs", "-t", "ext4", "-O", "^has_journal", "-d", self.root, image, "8G")
        shutil.rmtree(self.root)
        # NumPy needs SSE4. Later vector instructions are slower to emulate than to do without.
        cpu = "-accel kvm -cpu host" if has_kvm() else "-accel tcg,thread=multi -cpu Westmere"
        command = ["qemu-system-x86_64", *cpu.split(), "-smp", 2, "-m", "4G", "-nodefaults", "-no-reboot"]
        command += ["-display", "none", "-serial", "stdio", "-kernel", kernel, "-append", f"{KERNEL_FLAGS} {FOR_SPEED}"]
        command += ["-drive", f"id=disk,file={image},format=raw,if=none,cache=unsafe"]
        command += ["-netdev", f"tap,id=tap,ifname={network.TAP},script=no,downscript=no"]
        command += ["-device", "nvme,drive=disk,serial=disk", "-device", "virtio-net-pci,netdev=tap,romfile="]
        self.process("guest").start(command)

    def logs(self, lines=30):
        return f"{super().logs(lines)}\n{Cluster.logs(self, lines)}"

    def _start_control_plane(self):
        """These flags override the local cluster's, to set it up as kubeadm would."""
        certificate, key = credentials.write_client_certificate(self.folder, "api-server", self.folder / "pki")
        self.start("etcd")
        self.start(
            "kube-apiserver",
            "--bind-address=0.0.0.0",
            f"--advertise-address={network.HOST}",
            "--endpoint-reconciler-type=lease",
            "--egress-selector-config-file=",
            "--authorization-mode=Node",
            "--enable-admission-plugins=NodeRestriction",
            "--kubelet-preferred-address-types=InternalIP",
            f"--kubelet-client-certificate={certificate}",
            f"--kubelet-client-key={key}",
        )
        grant = ("--clusterrole=system:kubelet-api-admin", "--user=api-server")
        self.kubectl("create", "clusterrolebinding", "api-server", *grant)
        self.start("kube-controller-manager")
        self.start("kube-scheduler")
