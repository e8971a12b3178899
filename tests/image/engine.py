"""Build and unpack the image with buildah, in a store of its own."""

import hashlib
import json
import os
import shlex
import shutil
import ssl
import subprocess
from pathlib import Path

from tests.localcluster.binaries import cache_folder
from tests.localcluster.cluster import ROOT

DEBIAN = "bookworm"
IMAGE = "localhost/fairshare:test"
LOCAL_BASE = "localhost/fairshare-base:test"
ENTER = Path(__file__).with_name("enter.sh")


def run(*command):
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(f"{shlex.join(map(str, command))} failed:\n{result.stdout[-3000:]}{result.stderr[-3000:]}")
    return result.stdout.strip()


def install(program, package=None):
    """From a Debian package, by default that of the same name."""
    if not shutil.which(program):
        package = package or program
        if not shutil.which("apt-get"):
            raise RuntimeError(f"install {program} first")
        print(f"Installing {package}")
        run("apt-get", "update")
        run("env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "install", "--yes", "--no-install-recommends", package)


def debian_with(*packages):
    """An archive of a root file system. Like Python's slim image, it has no bytecode."""
    include = ",".join(packages)
    archive = cache_folder() / f"debian-{DEBIAN}-{hashlib.sha256(include.encode()).hexdigest()[:12]}.tar"
    if not archive.exists():
        install("mmdebstrap")
        print(f"Making a Debian with {include} (once; cached in {archive})")
        archive.parent.mkdir(parents=True, exist_ok=True)
        partial = archive.with_suffix(".partial.tar")
        no_bytecode = '--customize-hook=find "$1/usr" -name "*.pyc" -delete'
        run("mmdebstrap", "--variant=essential", f"--include={include}", no_bytecode, DEBIAN, partial)
        partial.rename(archive)
    return archive


class Engine:
    def __init__(self, folder):
        self.folder = folder
        self.store = (f"--root={folder / 'store'}", f"--runroot={folder / 'run'}")

    def buildah(self, *arguments):
        return run("buildah", *self.store, *arguments)

    def make_base(self):
        """pip in it trusts the authorities, and uses the index, that pip on this machine does."""
        container = self.buildah("from", "scratch")
        self.buildah("add", container, debian_with("python3-venv", "libstdc++6"), "/")
        settings = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin"}
        if authorities := os.environ.get("PIP_CERT") or ssl.get_default_verify_paths().cafile:
            settings["PIP_CERT"] = "/etc/authorities.pem"
            self.buildah("copy", container, os.path.realpath(authorities), settings["PIP_CERT"])
        if index := os.environ.get("PIP_INDEX_URL"):
            settings["PIP_INDEX_URL"] = index
        self.buildah("config", *(f"--env={name}={value}" for name, value in settings.items()), container)
        self.buildah("commit", "--rm", container, LOCAL_BASE)
        return LOCAL_BASE

    def build(self, base, *flags):
        pull = "--pull-never" if base == LOCAL_BASE else "--pull"
        self.buildah("build", pull, "--isolation=chroot", f"--build-arg=BASE={base}", f"--tag={IMAGE}", *flags, ROOT)

    def find(self, name):
        """The image's id, or None."""
        images = json.loads(self.buildah("images", "--json") or "null") or ()
        return next((image["id"] for image in images if name in (image["names"] or ())), None)

    def wrap(self, name, program, *entry_point):
        """An image of one statically linked program."""
        container = self.buildah("from", "scratch")
        self.buildah("copy", container, program, f"/bin/{program.name}")
        self.buildah("config", "--env=PATH=/bin", f"--entrypoint={json.dumps([program.name, *entry_point])}", container)
        self.buildah("commit", "--rm", container, name)

    def export(self, image, name, archive):
        """Write an archive that gives the image this name."""
        self.buildah("push", image, f"docker-archive:{archive}:{name}")

    def layers(self, image):
        return json.loads(json.loads(self.buildah("inspect", "--type=image", image))["Manifest"])["layers"]

    def unpack(self):
        config = json.loads(self.buildah("inspect", "--type=image", IMAGE))["OCIv1"]["config"]
        return Unpacked(Path(self.buildah("mount", self.buildah("from", "--pull-never", IMAGE))), config)

    def remove_all(self):
        self.buildah("rm", "--all")
        self.buildah("rmi", "--all", "--force")


class Unpacked:
    def __init__(self, root, config):
        self.root, self.config = root, config

    def command(self, user, *variables):
        """The start of a command that runs confined, with only the image's environment and these variables."""
        return [str(ENTER), str(self.root), user, *self.config["Env"], *variables]
