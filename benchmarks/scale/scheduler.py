"""Plays kube-scheduler: sends each pod to the extender and to the echo handler, and binds it if it is let through."""

import contextlib
import random
import re
import socket
import ssl
import time
from collections import Counter, defaultdict, deque

import numpy as np
from msgspec.json import decode, encode

from fairshare.runtime.serving.tls.key_pair import KeyPair
from tests.localcluster.processes import LOOPBACK, wait_for

VERBS = ("filter", "prioritize")
_PAUSE_SECONDS = 0.005  # for the scheduler's own work on a pod
_QUEUE = 20
_MOST_RUNNING = 500


class _Connection:
    """A bare HTTP client, since a library's overhead would flatter every ratio."""

    def __init__(self, port, tls):
        self._port, self._tls = port, tls
        self._connect()

    def _connect(self):
        plain = socket.create_connection((LOOPBACK, self._port), timeout=60)
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket = self._tls.wrap_socket(plain, server_hostname=LOOPBACK)

    def close(self):
        self._socket.close()

    def post(self, verb, body):
        """The answer, and how many milliseconds it took."""
        head = f"POST /{verb} HTTP/1.1\r\nHost: {LOOPBACK}\r\nContent-Type: application/json\r\n"
        request = f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body
        started = time.perf_counter()
        if self._socket.fileno() < 0:
            self._connect()  # the scheduler would wait for this too
        self._socket.sendall(request)
        received = bytearray()
        while (end := received.find(b"\r\n\r\n")) < 0:
            received += self._receive()
        length = end + 4 + int(re.search(rb"(?i)content-length: (\d+)", received[:end])[1])
        while len(received) < length:
            received += self._receive()
        took = time.perf_counter() - started
        if b"connection: close" in received[:end].lower():  # as a replica that does not lead answers
            self.close()
        if not received.startswith(b"HTTP/1.1 200"):
            raise RuntimeError(f"{verb} failed: {bytes(received[:500])}")
        return received[end + 4 :], took * 1000

    def _receive(self):
        if data := self._socket.recv(2**16):
            return data
        raise ConnectionError("the server closed the connection")


class Scheduler:
    """A context manager. `times` holds milliseconds by who answered, verb and number of candidates."""

    def __init__(self, rig):
        self._rig = rig
        self._random = np.random.default_rng(3)
        room = rig.command("room")
        self._names = np.array(list(room), dtype=object)
        self._index = {name: index for index, name in enumerate(room)}
        self._room = np.array(list(room.values()))
        self._queue, self._running = deque(), deque()
        self.candidate_counts = (len(room) // 10, len(room))
        self.times = defaultdict(list)
        self.outcomes = Counter()

    def __enter__(self):
        rig = self._rig
        tls = KeyPair.read(rig.folder).context(ssl.Purpose.SERVER_AUTH, mutual=False)

        def connect(name):
            with contextlib.suppress(ConnectionRefusedError):
                return _Connection(rig.ports[name], tls)

        if not (echo := connect("echo")):
            rig.launch("echo", "-m", "benchmarks.scale.peers", "echo", rig.ports["echo"], rig.folder)
            echo = wait_for(lambda: connect("echo"), lambda: f"the echo handler\n{rig.log('echo')}")
        self._connections = {"echo": echo, "fairshare": _Connection(rig.ports["extender"], tls)}
        return self

    def __exit__(self, *_):
        for connection in self._connections.values():
            connection.close()
        waiting = [serial for serial, _ in self._queue]
        self._rig.command("remove_added_pods", only=waiting + [serial for serial, _ in self._running])

    def enqueue(self, count):
        self._queue += self._rig.command("add_small_pods", count=count)

    def step(self, arrivals=True):
        """One pod at each number of candidates."""
        for count in self.candidate_counts:
            if arrivals and len(self._queue) < _QUEUE:
                self.enqueue(_QUEUE)
            self._schedule(*self._queue.popleft(), count)
            if arrivals and len(self._running) > _MOST_RUNNING * min(1, self._rig.size * 10):
                serial, node = self._running.popleft()
                self._rig.command("remove_added_pods", only=[serial])
                self._room[node] += 1

    def _schedule(self, serial, pod, count):
        # The scheduler filters in parallel and from a moving start, so no two lists are alike.
        candidates = self._names[self._random.permutation(np.flatnonzero(self._room > 0))[:count]].tolist()
        self._ask("echo", "filter", pod, candidates, count)
        self._ask("echo", "prioritize", pod, candidates, count)
        answer = self._ask("fairshare", "filter", pod, candidates, count)
        allowed, reasons = answer["NodeNames"], answer.get("FailedAndUnresolvableNodes") or {}
        redirected = any("being sent to" in reason for reason in reasons.values())
        self.outcomes["bound" if allowed else "redirected" if redirected else "refused"] += 1
        if not allowed:
            self._rig.command("remove_added_pods", only=[serial])
            return
        if len(allowed) > 1 and (scores := self._ask("fairshare", "prioritize", pod, allowed, count)):
            best = max(score["Score"] for score in scores)
            allowed = [score["Host"] for score in scores if score["Score"] == best]
        node = random.Random(serial).choice(allowed)
        self._room[self._index[node]] -= 1
        self._running.append((serial, self._index[node]))
        self._rig.command("bind", serial=serial, node=node)

    def _ask(self, who, verb, pod, names, count):
        body = b'{"Pod":%b,"Nodes":null,"NodeNames":%b}' % (pod.encode(), encode(names))
        if verb == "filter":
            time.sleep(_PAUSE_SECONDS)
        answer, took = self._connections[who].post(verb, body)
        self.times[who, verb, count].append(took)
        return decode(answer) if who == "fairshare" else None

    def percentile(self, who, verb, count, percent):
        if not (times := self.times[who, verb, count]):
            raise RuntimeError(f"no pod got as far as {verb} with {count} nodes: raise --size or --samples")
        return float(np.percentile(times, percent))
