"""Random faults on the local cluster, with reclaim on. Exits with 1 if an invariant breaks."""

import argparse
import random
import signal
import sys
import time
from collections import Counter

from fairshare.runtime import timers
from tests.localcluster import objects
from tests.localcluster.cluster import NAMESPACE, RELEASE, temporary_cluster
from tests.localcluster.contest import Contest
from tests.localcluster.gangs import GANG, SIZE, bound_by_job, gang_job, marked
from tests.localcluster.overcommit import BindingAudit
from tests.localcluster.processes import wait_for
from tests.localcluster.proxy import ApiProxy
from tests.localcluster.world import World

VALUES = (
    "--set=gangs.undoSeconds=3,"
    "reclaim.enabled=true,reclaim.graceSeconds=2,reclaim.minRunSeconds=0,reclaim.maxPerMinute=120"
)
GANG_SIZE = 3  # on 4 GPUs, so that of two gangs one fits
RECOVERY_SECONDS = 90
# Only then is a partial start undone.
IGNORING_EVICTIONS = {
    "podFailurePolicy": {"rules": [{"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget"}]}]}
}
RACE = {"pool": "race"}
NOT_OVERCOMMITTED = "a binding does not overcommit its node"
EVICTIONS_PER_SWAP = 2  # from 3 and 1 CPUs to 1 and 3


class Faults:
    """Each public method is a generator: the fault stands until it is resumed."""

    def __init__(self, world, proxy, namespaces, values, rng):
        self._world, self._cluster, self._proxy = world, world.cluster, proxy
        self._namespaces, self._values, self._rng = namespaces, values, rng

    def leader_killed(self):
        (leader := self._cluster.leader()).kill()
        yield
        self._wait_for_other_than(leader)
        leader.start()

    def leader_paused(self):
        (leader := self._cluster.leader()).pause()
        yield
        self._wait_for_other_than(leader)
        leader.resume()

    def leader_stopped(self):
        (leader := self._cluster.leader()).stop()
        yield
        leader.start()

    def leader_cut_off(self):
        token = (leader := self._cluster.leader()).token()
        self._proxy.refuse(503, lambda request: request.token == token)
        yield
        self._wait_for_other_than(leader)

    def all_replicas_killed(self):
        for replica in self._cluster.replicas():
            replica.kill()
        yield
        for replica in self._cluster.replicas():
            replica.start()

    def solver_hung_then_killed(self):
        (leader := self._cluster.leader()).signal_solver(signal.SIGSTOP)
        yield
        leader.signal_solver(signal.SIGKILL)

    def api_server_restarted(self):
        self._cluster.restart_api_server()
        yield

    def writes_conflict(self):
        self._proxy.refuse(409, lambda request: request.writes and self._rng.random() < 0.5)
        yield
        time.sleep(3)

    def requests_throttled(self):
        self._proxy.refuse(429, lambda request: self._rng.random() < 0.5)
        yield
        time.sleep(3)

    def watches_expired(self):
        for resource in ("pods", "nodes", "namespaces"):
            self._proxy.expire(resource)
        yield

    def watch_silent(self):
        self._proxy.silence(self._rng.choice(("pods", "nodes", "namespaces")))
        yield
        wait_for(lambda: not self._proxy.has_silent_watch(), "the operator to replace the watch", 40)

    def quotas_deleted_and_edited(self):
        deleted, edited = self._rng.sample(self._namespaces, 2)
        self._world.api.delete("resourcequotas", "fairshare", deleted)
        self._world.api.patch("resourcequotas", "fairshare", {"spec": {"hard": {"pods": "0"}}}, edited)
        yield

    def namespace_terminating(self):
        namespace = self._world.namespace(f"leaving{self._rng.randrange(10**6)}")
        self._world.backlog(namespace, 4, select={"pool": "swap"}, schedulerName="another")
        self._world.api.delete("namespaces", namespace)
        yield

    def release_upgraded(self):
        self._cluster.install(*self._values, f"--set=interval={self._rng.randrange(31, 999)}")
        yield

    def _wait_for_other_than(self, leader):
        if len(self._cluster.replicas()) > 1:
            wait_for(lambda: self._cluster.leader_name() not in (None, leader.name), "a standby to lead", 20)
        elif leader.process.pid:
            time.sleep(timers.LEASES.lead + 1)  # until it must have stopped leading


FAULTS = [name for name in vars(Faults) if not name.startswith("_")]


class Soak:
    def __init__(self, cluster, proxy, values, rng):
        self.cluster, self.proxy, self.api = cluster, proxy, cluster.api
        self.world = world = World(cluster, suffix="")
        self.checks, self.broken = Counter(), Counter()
        self.swaps = 0
        self.light, self.heavy = world.namespace("light"), world.namespace("heavy", weight=3)
        self.pair = [world.namespace("left"), world.namespace("right", weight=3)]
        self.canary, self.bystander = world.namespace("canary"), world.namespace("bystander", weight=None)
        self.trainers, self.fragile = world.namespace("trainers"), world.namespace("fragile")
        self.racers = world.namespace("racer"), world.namespace("rival", weight=None)
        self.irreplaceable = set()  # uids
        self.managed = [self.light, self.heavy, *self.pair]
        self.faults = Faults(world, proxy, self.managed, values, rng)
        for namespace in self.pair:
            world.backlog(namespace, 6, select={"pool": "swap"})
        world.add_nodes(*(world.node(pool, cpu=4, labels={"pool": pool}) for pool in ("swap", "spare", "race")))
        world.add_nodes(world.node("gpus", gpus=4, labels={"pool": "gpus"}))
        self.api.create("resourcequotas", {"metadata": {"name": "admins"}, "spec": {"hard": {"pods": "99"}}}, "left")
        world.backlog(self.bystander, 2, select={"pool": "spare"})
        world.expect_running({"left": 1, "right": 3, self.bystander: 2})
        self.untouched = self.others_objects()

    def check(self, invariant, holds):
        self.checks[invariant] += 1
        self.broken[invariant] += not holds
        if not holds:
            print(f"broken: {invariant}\n{self.cluster.logs(12)}", file=sys.stderr)

    def eventually(self, invariant, holds, seconds):
        try:
            wait_for(holds, invariant, seconds, interval=0.25)
        except TimeoutError:
            self.check(invariant, False)
        else:
            self.check(invariant, True)

    def others_objects(self):
        return (
            self.api.get("resourcequotas", "admins", "left")["spec"],
            [pod["metadata"]["resourceVersion"] for pod in self.api.list("pods", self.bystander)],
            self.api.get("secrets", f"{RELEASE}-tls", NAMESPACE)["data"],
        )

    def round(self, name):
        """Swap two weights during a fault. Returns the seconds until the pods have followed."""
        world, (racer, rival) = self.world, self.racers
        (blocker,) = world.pods(rival, 1, cpu=4, select=RACE)
        world.expect_running({rival: 1}, hold=0)
        world.pods(racer, 4, select=RACE)
        small = {"small": str(self.swaps)}
        world.add_nodes(world.node(f"small{self.swaps}", cpu=2, gpus=2, labels=small))
        began = time.monotonic()
        fault = getattr(self.faults, name)()
        next(fault)
        self.pair.reverse()
        self.swaps += 1
        for namespace, weight in zip(self.pair, (1, 3), strict=True):
            world.set_weight(namespace, weight)
        for job in ("first", "second"):
            body = gang_job(
                f"{job}-{self.swaps}", GANG_SIZE, {"localcluster/fails-when-deleted": "true"}, select={"pool": "gpus"}
            )
            self.api.create("jobs", body | {"spec": body["spec"] | IGNORING_EVICTIONS}, self.trainers)
        self.submit_fragile_gangs(small)
        # Pods from before the fault and pods from during it all want the same room.
        world.pods(rival, 4, select=RACE)
        self.api.delete("pods", blocker, rival, gracePeriodSeconds=0)
        (pod,) = world.pods(self.canary, 1, cpu=0.1, select={"pool": "spare"})
        self.eventually("a new pod starts during the fault", lambda: world.running(self.canary) == (1,), 30)
        self.api.delete("pods", pod, self.canary, gracePeriodSeconds=0)
        next(fault, None)
        self.proxy.heal()

        self.eventually(
            "running pods follow the weights", lambda: world.running(*self.pair) == (1, 3), RECOVERY_SECONDS
        )
        took = time.monotonic() - began
        self.eventually("one gang runs whole, and none stays partly started", self.one_gang_runs, RECOVERY_SECONDS)
        self.api.delete("jobs", namespace=self.trainers)
        self.api.delete("pods", namespace=self.trainers, gracePeriodSeconds=0)
        self.eventually("freed room is used", lambda: sum(world.running(*self.racers)) >= 4, RECOVERY_SECONDS)
        for namespace in self.racers:
            self.api.delete("pods", namespace=namespace, gracePeriodSeconds=0)
        self.eventually("quotas are as written", self.quotas_stand, RECOVERY_SECONDS)
        self.cluster.wait_until_serving()
        wait_for(lambda: all(world.is_gated(self.light) for _ in range(5)), "the operator to decide", 40)
        self.check("a new node is split by weight", Contest(world, self.light, self.heavy).run() == (1, 3))
        self.check("others' objects and the certificates are unchanged", self.others_objects() == self.untouched)
        self.check_that_no_pod_is_lost()
        return took

    def submit_fragile_gangs(self, select):
        """Neither has room for all its members, so each starts in part if no operator is asked."""
        name = f"fragile-{self.swaps}"
        job = gang_job(f"{name}-job", GANG_SIZE, cpu=0, select=select)
        self.api.create("jobs", job | {"spec": job["spec"] | {"backoffLimit": 0}}, self.fragile)
        member = marked(objects.pod(select=select), {GANG: name, SIZE: str(GANG_SIZE)})
        for _ in range(GANG_SIZE):
            self.irreplaceable.add(self.api.create("pods", member, self.fragile)["metadata"]["uid"])

    def check_that_no_pod_is_lost(self):
        live = {
            p["metadata"]["uid"]
            for p in self.api.list("pods", self.fragile)
            if "deletionTimestamp" not in p["metadata"]
        }
        self.check("no bare pod is lost, and no Job fails", self.irreplaceable <= live and not self.failed_jobs())

    def failed_jobs(self):
        return [job for job in self.api.list("jobs", self.fragile) if job["status"].get("failed")]

    def one_gang_runs(self):
        return list(bound_by_job(self.api, self.trainers).values()) == [GANG_SIZE]

    def quotas_stand(self):
        quotas = [self.world.quota(namespace) for namespace in self.managed]
        return all(quota and "pods" not in quota["spec"].get("hard", ()) for quota in quotas)

    def audit_writes(self):
        holder = None
        for request in self.proxy.requests:
            if request.writes and request.resource != "leases":
                self.check("a write comes from the Lease's holder", request.token == holder)
            elif request.writes and request.status in (200, 201):
                holder = request.token
        evicted = [each.path for each in self.proxy.requests if each.resource == "pods/eviction" and each.status == 201]
        evictions = sum(f"/{self.trainers}/" not in path for path in evicted)
        print(f"partial starts undone: {len(self.world.events(self.trainers, 'GangUndone'))} pods")
        print(
            f"partial starts kept: {len({each['message'] for each in self.world.events(self.fragile, 'GangPartial')})}"
        )
        print(f"evictions: {evictions}, of which the swaps need {EVICTIONS_PER_SWAP * self.swaps}")
        self.check("no more evictions than the swaps need", evictions <= EVICTIONS_PER_SWAP * self.swaps)

    def uninstall(self):
        self.api.create("pods", objects.pod(select={"pool": "swap"}), self.light)
        bare = sorted(pod["metadata"]["name"] for pod in self.api.list("pods", self.fragile, labelSelector="!app"))
        self.cluster.helm("uninstall", RELEASE)
        kept = sorted(pod["metadata"]["name"] for pod in self.api.list("pods", self.fragile, labelSelector="!app"))
        kinds = ("resourcequotas", "limitranges", "fairshares", "mutatingwebhookconfigurations", "leases")
        left = [obj for kind in kinds for obj in self.api.list(kind) if RELEASE in obj["metadata"]["name"]]
        stranded = self.api.list("pods", fieldSelector=f"spec.schedulerName={RELEASE},spec.nodeName=")
        self.check(
            "an uninstall leaves nothing, and strands or loses no pod",
            not left
            and not stranded
            and len(self.api.list("pods", self.light)) == 1
            and kept == bare
            and not self.failed_jobs(),
        )


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--replicas", type=int, default=2, choices=(1, 2), help="of the operator and of the scheduler")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="a value of the chart")
    parser.add_argument("--rounds", type=int, default=1, choices=range(1, 21), metavar="N", help="of every fault")
    parser.add_argument("faults", nargs="*", metavar="FAULT", help=f"default: all of {', '.join(FAULTS)}")
    arguments = parser.parse_args()
    if unknown := set(arguments.faults) - set(FAULTS):
        parser.error(f"no such fault: {', '.join(sorted(unknown))}")
    rng = random.Random(arguments.seed)
    order = (arguments.faults or FAULTS) * arguments.rounds
    rng.shuffle(order)
    replicas = f"replicas={arguments.replicas}"
    values = [VALUES, *(f"--set={each}" for each in (replicas, f"scheduler.{replicas}", *arguments.set))]
    with temporary_cluster("--set=replicas=0") as cluster, ApiProxy(cluster).running() as proxy:
        cluster.use_api_proxy(proxy.url)
        cluster.install(*values)
        with BindingAudit(cluster).running() as audit:
            soak = Soak(cluster, proxy, values, rng)
            for name in order:
                print(f"{name}: shares met after {soak.round(name):.1f} s", flush=True)
        soak.checks[NOT_OVERCOMMITTED], soak.broken[NOT_OVERCOMMITTED] = audit.bindings, len(audit.faults)
        for fault in audit.faults:
            print(f"overcommitted: {fault}", file=sys.stderr)
        soak.audit_writes()
        soak.uninstall()
    for invariant, count in soak.checks.items():
        print(f"{soak.broken[invariant]} broken of {count}: {invariant}")
    return 1 if soak.broken.total() else 0


if __name__ == "__main__":
    sys.exit(main())
