"""Releases, taken from git history."""

import io
import shlex
import subprocess
import sys
import tarfile

from tests.localcluster.cluster import ROOT

COMMIT = "29786b8103c2aa699e892779c20bf4b5a4a1eaef"
FIRST = "4fca145aab9d164195e00ff5405c776fd3c0cda4"  # what users stored with it must still open


def unpack(folder, commit=COMMIT):
    """Fill the folder with the release's files, and return it."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
    if archive.returncode:
        raise RuntimeError(
            f"the released commit {commit[:7]} is not in this checkout; use a full clone, or `git fetch --unshallow`\n"
            + archive.stderr.decode()
        )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)  # Python has it from 3.11.4
        files.extractall(folder)
    return folder


def write_program(tree):
    """A `fairshare` program that runs this tree's source, with the libraries of this Python."""
    program = tree / "fairshare"
    source, python = shlex.quote(str(tree / "operator")), shlex.quote(sys.executable)
    program.write_text(f'#!/bin/sh\nPYTHONPATH={source} exec {python} -m fairshare "$@"\n')
    program.chmod(0o755)
    return program
