"""The virtual machine's files: Debian, the node's programs, and every image that it will run."""

import hashlib
import shutil
from pathlib import Path

from tests.image.engine import IMAGE, LOCAL_BASE, Engine, debian_with, install, run
from tests.localcluster.binaries import binary, cache_folder, kubernetes_version
from tests.localcluster.cluster import ROOT

PACKAGES = (
    *("linux-image-cloud-amd64", "tiny-initramfs", "kmod", "mount"),
    *("containerd", "containernetworking-plugins", "iptables", "iproute2", "busybox-static"),
)
# Unpacking takes minutes on an emulated CPU, so the guest's containerd does it beforehand, in a chroot.
_UNPACK = """
mount -t proc proc /proc
echo 'disabled_plugins = ["cri"]' >/run/unpack.toml
containerd --config=/run/unpack.toml &
for image in /images/*; do ctr --connect-timeout=60s --namespace=k8s.io images import "$image"; done
kill $! && wait
"""


def write_root(root, our_image):
    """Fill the folder `root`. The image of our Dockerfile gets the name `our_image`."""
    root.mkdir()
    run("tar", "-xf", debian_with(*PACKAGES), "-C", root)
    shutil.copytree(Path(__file__).with_name("guest"), root / "etc/node")
    for program in ("kubelet", "kube-proxy"):
        shutil.copy(binary(program), root / "usr/local/bin")
    (root / "etc/resolv.conf").write_text("")
    (root / "etc/machine-id").write_text(f"{1:032}\n")
    (root / "images").mkdir()
    engine = _build_ours()
    engine.export(IMAGE, our_image, root / "images/fairshare")
    for name, program, *arguments in (
        (f"registry.k8s.io/kube-scheduler:{kubernetes_version()}", binary("kube-scheduler")),
        ("localhost/coredns:test", binary("coredns")),
        ("localhost/pause:test", root / "bin/busybox", "sleep", "inf"),
    ):
        engine.wrap(name, program, *arguments)
        engine.export(name, name, root / "images" / program.name)
        engine.buildah("rmi", name)
    run("unshare", "--mount", "--net", "--pid", "--fork", "--kill-child", "chroot", root, "sh", "-ec", _UNPACK)
    shutil.rmtree(root / "images")


def _build_ours():
    """The store is kept, so the libraries are installed once for each lock file. Returns its engine."""
    install("buildah")
    pins = b"".join((ROOT / name).read_bytes() for name in ("Dockerfile", "requirements/image.txt"))
    engine = Engine(cache_folder() / f"layers-{hashlib.sha256(pins).hexdigest()[:12]}")
    if not engine.find(LOCAL_BASE):
        engine.make_base()
    last = engine.find(IMAGE)
    engine.build(LOCAL_BASE, "--layers")
    if last and last != engine.find(IMAGE):
        engine.buildah("rmi", last)
    return engine
