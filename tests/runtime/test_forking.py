import asyncio
import os
import socket
import time

import pytest

from fairshare.errors import FairshareError
from fairshare.runtime import forking
from fairshare.runtime.forking import forked


def test_the_child_changes_only_its_own_copy():
    state = list(range(3))
    items, _ = asyncio.run(forked(lambda: [state.pop(), bytes(10**6), state.pop()], 30))
    assert (items, state) == ([2, bytes(10**6), 1], [0, 1, 2])


def test_the_child_keeps_none_of_the_parents_sockets_open():
    one, other = socket.socketpair()
    with one, other, pytest.raises(FairshareError, match="Bad file descriptor"):
        asyncio.run(forked(lambda: [os.fstat(one.fileno())], 30))


@pytest.mark.parametrize(
    ("work", "seconds", "said"),
    [
        (lambda: [1 / 0], 30, "ZeroDivisionError"),
        (lambda: os._exit(1), 30, "its process ended"),
        (lambda: time.sleep(30), 0.05, "took over 0.05 s"),
    ],
)
def test_work_that_fails_gives_its_cause_and_leaves_no_process(monkeypatch, work, seconds, said):
    children, fork = [], os.fork
    monkeypatch.setattr(forking.os, "fork", lambda: children.append(fork()) or children[0])
    with pytest.raises(FairshareError, match=said):
        asyncio.run(forked(work, seconds))
    with pytest.raises(ChildProcessError):
        os.waitpid(children[0], os.WNOHANG)
