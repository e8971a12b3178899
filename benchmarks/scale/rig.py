"""The replay server and a real `fairshare run`, and ways to observe them from outside."""

import contextlib
import http.client
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from functools import cached_property
from pathlib import Path

from msgspec.json import decode, encode

from tests.localcluster import credentials
from tests.localcluster.cluster import NAMESPACE, ROOT
from tests.localcluster.loopback import get
from tests.localcluster.processes import LOOPBACK, Process, free_port, wait_for

_MOST_MIB = 6144  # the operator is ended beyond this, to spare the machine


def fetch(port, path, body=None):
    """The body of a successful answer, else None."""
    with contextlib.closing(http.client.HTTPConnection(LOOPBACK, port, timeout=120)) as connection:
        try:
            connection.request("GET" if body is None else "POST", path, body)
            response = connection.getresponse()
            return response.read() if response.status == 200 else None
        except ConnectionError:
            return None


def _from_proc(pid, name):
    try:
        return Path(f"/proc/{pid}/{name}").read_text()
    except OSError:  # it has ended
        return ""


def process_tree(pid):
    children = _from_proc(pid, f"task/{pid}/children").split()
    return [pid, *(each for child in children for each in process_tree(int(child)))]


def cpu_seconds(pids):
    ticks = (_from_proc(pid, "stat").rpartition(")")[2].split()[11:13] for pid in pids)
    return sum(int(count) for pair in ticks for count in pair) / os.sysconf("SC_CLK_TCK")


def _mebibytes(pids, field):
    return sum(int(kib) for pid in pids for kib in re.findall(rf"{field}:\s*(\d+)", _from_proc(pid, "status"))) / 1024


@contextlib.contextmanager
def profiled(pid, path):
    """Writes folded stacks of a process and its children."""
    program = shutil.which("py-spy", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if not program:
        raise RuntimeError("--profile needs py-spy: pip install py-spy")
    path.parent.mkdir(parents=True, exist_ok=True)
    flags = ["--subprocesses", "--nonblocking", "--threads", "--rate=40", "--format=raw", f"--output={path}"]
    with subprocess.Popen([program, "record", f"--pid={pid}", *flags], stdout=subprocess.DEVNULL) as spy:
        try:
            yield
        finally:
            spy.send_signal(signal.SIGINT)


class Rig:
    """A context manager. The operator starts when it is first needed, from `source` if that is given.

    With a `form`, the cluster is that of `devices`.
    """

    def __init__(self, size, source=None, form=None):
        self.size, self._form = size, [form] if form else []
        self._environment = source and {"PYTHONPATH": str(source)}
        checks_callers = not source or (Path(source) / "fairshare/runtime/serving/callers.py").exists()
        self._scheme = "https" if checks_callers else "http"
        self.ports = {name: free_port() for name in ("api", "webhook", "extender", "metrics", "echo", "kopf")}
        self.server = f"http://{LOOPBACK}:{self.ports['api']}"
        self.profile_of_start = None
        self._peak = 0.0
        self._operator = None

    def __enter__(self):
        with contextlib.ExitStack() as self._stack:
            self.folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="fairshare-scale-")))
            credentials.write_loopback_certificate(self.folder / "tls.crt", self.folder / "tls.key")
            shutil.copy(self.folder / "tls.crt", self.folder / "ca.crt")
            server = self.launch("server", "-m", "benchmarks.scale.server", self.size, self.ports["api"], *self._form)
            wait_for(lambda: fetch(self.ports["api"], "/version") or server.poll(), "the replay server", 120)
            self.command("counts")
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def launch(self, name, *arguments, env=None):
        process = Process(self.folder, name)
        child = process.start([sys.executable, *arguments], env, cwd=ROOT)
        self._stack.callback(process.stop, grace=0)
        return child

    def log(self, name="operator"):
        return Process(self.folder, name).log()

    def command(self, name, **arguments):
        answer = fetch(self.ports["api"], f"/replay/{name}", encode(arguments))
        if answer is None:
            raise RuntimeError(f"the replay server failed at {name}:\n{self.log('server')[-3000:]}")
        return decode(answer)

    @cached_property
    def seconds_to_ready(self):
        """Starts the operator."""
        authority = (self.folder / "ca.crt").read_bytes()
        kubeconfig = credentials.write_kubeconfig(self.folder / "kubeconfig", self.server, authority, "unchecked")
        flags = [f"--kubeconfig={kubeconfig}", f"--namespace={NAMESPACE}", f"--tls-dir={self.folder}"]
        flags += [f"--{name}-port={self.ports[name]}" for name in ("webhook", "extender", "metrics")]
        started = time.monotonic()
        self._operator = self.launch("operator", "-m", "fairshare", "run", *flags, env=self._environment)
        done = threading.Event()
        self._stack.callback(done.set)
        threading.Thread(target=self._watch_memory, args=[done], daemon=True).start()
        path = self.profile_of_start
        with profiled(self._operator.pid, path) if path else contextlib.nullcontext():
            self.wait_until_ready()
            return time.monotonic() - started

    @property
    def pids(self):
        """The operator's main process, then its children."""
        if self._operator.poll() is not None:
            cause = f"was ended for using over {_MOST_MIB} MiB" if self._peak > _MOST_MIB else "ended"
            raise RuntimeError(f"the operator {cause}:\n{self.log()[-3000:]}")
        return process_tree(self._operator.pid)

    def wait_until_ready(self):
        wait_for(
            lambda: self.pids and self._read("/readyz"),
            lambda: f"the operator to be ready:\n{self.log()[-3000:]}",
            300,
        )

    def warm_up(self):
        """Start the operator, and wait until every managed namespace has its quota."""
        _ = self.seconds_to_ready
        self.wait_for_one_in_each_namespace("resourcequotas")

    def wait_for_one_in_each_namespace(self, plural):
        def complete():
            objects = self.command("counts")["objects"]
            return self.pids and objects[plural] >= objects["namespaces"] - 3  # those without a weight

        wait_for(complete, lambda: f"the {plural}:\n{self.log()[-3000:]}", 120, 0.2)

    def wait_for_solver(self, timeout):
        """Until the operator's child processes have rested for a moment. Asking it would disturb it."""
        end, before = time.monotonic() + timeout, None
        while (used := cpu_seconds(self.pids[1:])) != before and time.monotonic() < end:
            before = used
            time.sleep(0.7)

    def writes(self):
        """By kind, without the renewals of the Lease."""
        return Counter({kind: n for kind, n in self.command("counts")["writes"].items() if kind != "leases"})

    def _read(self, path):
        """From the metrics port, or nothing if that does not answer."""
        login = {"Authorization": "Bearer unchecked"}
        try:
            answer = get(self._scheme, LOOPBACK, self.ports["metrics"], path, login, timeout=120)
        except ConnectionError:
            return ""
        return answer.text if answer.status == 200 else ""

    def metrics(self):
        lines = (self.pids and self._read("/metrics")).splitlines()
        samples = (line.rpartition(" ") for line in lines if not line.startswith("#"))
        return Counter({series: float(value) for series, _, value in samples})

    def memory(self):
        return _mebibytes(self.pids, "VmRSS")

    def peak_memory(self):
        """The sum of each process's own peak, so never less than the true one."""
        self._peak = max(self._peak, _mebibytes(process_tree(self._operator.pid), "VmHWM"))
        return self._peak

    def _watch_memory(self, done):
        while not done.wait(0.5):
            if self.peak_memory() > _MOST_MIB:
                Process(self.folder, "operator").stop(grace=0)
                return
