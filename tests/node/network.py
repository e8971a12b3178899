"""A network namespace whose only link leads to the virtual machine, so nothing in it can reach anything else."""

import ctypes
import os
from contextlib import contextmanager
from pathlib import Path

from tests.image.engine import run

# The files in guest/ name these too.
HOST, GUEST = "192.0.2.1", "192.0.2.2"
PODS, SERVICES, API_SERVICE = "10.244.0.0/24", "10.96.0.0/24", "10.96.0.1"
TAP = "guest"
_CLONE_NEWNET = 0x40000000


def _call(function, *arguments):
    """The os module has neither unshare nor setns before Python 3.12."""
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments):
        raise OSError(ctypes.get_errno(), f"{function}: {os.strerror(ctypes.get_errno())}")


@contextmanager
def private_network():
    """Holds this thread, and every process that it starts meanwhile."""
    with Path("/proc/thread-self/ns/net").open() as outside:
        _call("unshare", _CLONE_NEWNET)
        try:
            run("ip", "link", "set", "lo", "up")
            run("ip", "tuntap", "add", TAP, "mode", "tap")
            run("ip", "address", "add", f"{HOST}/24", "dev", TAP)
            run("ip", "link", "set", TAP, "up")
            for addresses in (PODS, SERVICES):
                run("ip", "route", "add", addresses, "via", GUEST)
            yield
        finally:
            _call("setns", outside.fileno(), _CLONE_NEWNET)
