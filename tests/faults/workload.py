"""What a seed asks of the cluster: its nodes, tenants, jobs and settings. All of it is tiny, and contested."""

import math
from dataclasses import dataclass, field, replace

ARRIVALS_END = 40.0  # seconds
FIRST_SEED_WITH_LIMITS = 1_000_000
FIRST_SEED_WITH_OWNERS = 2_000_000
CPU_PER_GPU = 4  # on every node


@dataclass(frozen=True)
class Node:
    name: str
    cpu: int
    gpus: int
    model: str
    joins: float = 0.0
    owner: str | None = None  # a team


@dataclass(frozen=True)
class Tenant:
    """A namespace or a team. Its minimum and maximum are in GPUs."""

    name: str
    weight: int
    minimum: int | None = None
    maximum: int | None = None
    team: str | None = None
    model: str | None = None  # of the nodes where a team's minimum and maximum count
    unlent: int = 0  # of a team's minimum
    owns: bool = False  # the nodes that name it as their owner
    lends: bool = True  # those nodes
    has_users: bool = False
    user_maximum: int | None = None


@dataclass(frozen=True, eq=False)
class Job:
    """Like pods. Unless they are bare, a controller replaces those that are deleted."""

    name: str
    namespace: str
    pods: int
    cpu: int
    gpus: int
    priority: int
    gang: bool
    bare: bool
    apart: bool  # by anti-affinity, from all such pods of its namespace
    model: str | None  # its node selector
    volume: tuple[str, ...] | None  # the nodes that can mount it, which only the scheduler knows
    arrives: float  # at 0 it is running already, as far as it fits
    runs: float
    grace: float
    cancelled: float
    limit: int | None = None  # `activeDeadlineSeconds`. Nothing enforces it, so a gang that starts slowly overruns.
    user: str | None = None  # only in a namespace that has users, where "" stands for no label
    protected: bool = False  # it has opted out of reclaim

    @property
    def queue(self):
        """Priorities order the pods of one namespace, or of one user if it has users."""
        return self.namespace, self.user

    @property
    def ignores_evictions(self):
        """Every other Job has a podFailurePolicy for that. Only such a gang's partial start may be undone."""
        return not self.bare and sum(self.name.encode()) % 2 == 0

    def is_like(self, other):
        """Whether the operator may give the room of a pod of one to a pod of the other."""
        if self.gang or other.gang:
            return self is other
        alike = ("queue", "cpu", "gpus", "priority", "apart", "model", "volume", "limit", "protected")
        return all(getattr(self, name) == getattr(other, name) for name in alike)


@dataclass
class Workload:
    nodes: list[Node]
    namespaces: list[Tenant]
    teams: list[Tenant]
    reclaim: bool
    hold: float | None
    undo: float
    gates: bool
    sample: int | None  # how many feasible nodes the scheduler stops at
    pops_early: bool  # an idle scheduler does not wait for a back-off to end, as from Kubernetes 1.33
    jobs: list[Job] = field(default_factory=list)
    new_weight: tuple[float, str, int] | None = None  # when, whose, and what
    filled_first: bool = False  # the first pods started before any room was owned or unlent


def draw_workload(random):
    def sometimes(chance, value, otherwise=None):
        return value if random.random() < chance else otherwise

    def tenant(name, **more):
        minimum, maximum = sometimes(0.12, random.randint(1, 4)), sometimes(0.2, random.randint(2, 6))
        return Tenant(name, random.choice([1, 1, 2, 3]), minimum and min(minimum, maximum or minimum), maximum, **more)

    moments = sorted(round(random.uniform(2, ARRIVALS_END), 2) for _ in range(2))
    nodes = []
    for number in range(random.choice([1, 2, 2, 2, 3, 3])):
        gpus, model = random.choice([(4, "x"), (4, "x"), (2, "y")])
        nodes.append(
            Node(f"n{number}", CPU_PER_GPU * gpus, gpus, model, sometimes(0.12 * bool(number), moments[1] + 1, 0.0))
        )
    teams = sometimes(0.25, [tenant("t", model=sometimes(0.3, "x"))], [])
    names = "abc"[: random.choice([1, 2, 2, 2, 3])]
    workload = Workload(
        nodes=nodes,
        namespaces=[tenant(name, team="t" if teams and name != "c" else None) for name in names],
        teams=teams,
        reclaim=sometimes(0.6, True, False),
        hold=random.choice([None, None, None, 20.0, 0.0]),
        undo=random.choice([30.0, 60.0]),
        gates=sometimes(0.85, True, False),
        sample=sometimes(0.5 * (len(nodes) > 2), 2),
        pops_early=sometimes(0.7, True, False),
        new_weight=sometimes(0.1, (random.choice(moments), random.choice(names), random.randint(1, 4))),
    )

    has_priorities = sometimes(0.6, True, False)
    arrivals = [0.0] * random.randint(1, 2) + [random.choice(moments) for _ in range(random.randint(2, 3))]
    for number, moment in enumerate(arrivals):
        gang = sometimes(0.4 if moment else 0.2, True, False)
        gpus = random.choice([1, 1, 2, 2] if gang else [0, 1, 1, 1, 2, 2, 2, 4])
        arrives = moment and moment + random.choice([0, 0, 0.05, 1])
        volume = tuple(node.name for node in nodes if random.random() < 0.6)
        job = Job(
            name=f"j{number}",
            namespace=names[0] if number == 0 else random.choice([*names, *names[1:]]),
            pods=random.randint(2, 4) if gang else random.randint(1, 3) if moment else random.randint(3, 8),
            cpu=random.choice([1, 1, 1, 6]) if gpus else 6,
            gpus=gpus,
            priority=random.choice([0, 10, 20] if moment else [0, 0, 0, 10]) * has_priorities,
            gang=gang,
            bare=sometimes(0.15, True, False),
            apart=sometimes(0.1, True, False),
            model=sometimes(0.12, random.choice(nodes).model),
            volume=sometimes(0.15, volume),
            arrives=arrives,
            runs=random.choice([8, 25, math.inf, math.inf] if moment else [moments[1] + 4, 50, math.inf]),
            grace=random.choice([0.1, 2, 10]),
            cancelled=sometimes(0.08, arrives + random.choice([0.1, 3, 15]), math.inf),
        )
        workload.jobs.append(job)
    return workload


def give_limits(workload, random):
    """Gives most jobs a limit, and adds what makes backfill likely: a job that needs whole nodes, and short pods."""
    first, last = workload.namespaces[0].name, workload.namespaces[-1].name
    nodes = [node for node in workload.nodes if not node.joins]
    plain = Job("", first, 1, 1, 1, 0, False, False, False, None, None, 0.0, 55, 0.1, math.inf)
    most = max(node.gpus for node in nodes)
    largest = sum(node.gpus == most for node in nodes)
    jobs = [
        replace(plain, name="long", pods=2),
        replace(plain, name="large", namespace=last, arrives=1.0, runs=8, pods=largest, gang=largest > 1, gpus=most),
        replace(plain, name="short", pods=8, arrives=random.uniform(2, ARRIVALS_END), runs=8),
        *(job for job in workload.jobs if job.arrives),
    ]
    workload.jobs = [
        replace(job, limit=math.ceil(job.runs * random.uniform(1, 3)))
        if job.runs < math.inf and random.random() < 0.9
        else job
        for job in jobs
    ]


def give_owners(workload, random):
    """Adds at least one of users, owned nodes and an unlent minimum, and jobs that contest them.

    Team t has namespace a, and sometimes b. Team u has c. Only t has an unlent minimum, but either may own nodes.
    """
    kinds = random.sample(["users", "owners", "unlent"], random.choice([1, 1, 2, 3]))
    drawn = {each.name: each for each in (*workload.namespaces, *workload.teams)}
    a, b, c = (drawn.get(name, Tenant(name, 1)) for name in "abc")
    teams = {name: drawn.get(name, Tenant(name, 1)) for name in "tu"}
    namespaces = [replace(a, team="t"), replace(b, team=random.choice(["t", None, None])), replace(c, team="u")]
    if len(workload.nodes) == 1:
        workload.nodes.append(Node("n1", CPU_PER_GPU * 4, 4, "x"))
    if "users" in kinds:
        for at in random.sample(range(3), random.randint(1, 2)):
            namespaces[at] = replace(namespaces[at], has_users=True, user_maximum=random.choice([None, 1, 2, 2, 4]))
    if "owners" in kinds:
        for team in random.sample("tu", random.choice([1, 1, 2])):
            at = random.choice([at for at, node in enumerate(workload.nodes) if not node.owner])
            workload.nodes[at] = replace(workload.nodes[at], owner=team)
            teams[team] = replace(teams[team], owns=True, lends=random.random() < 0.65)
    if "unlent" in kinds:
        t = teams["t"]
        unlent = min(random.randint(1, 4), t.maximum or math.inf)
        teams["t"] = replace(t, unlent=unlent, minimum=t.minimum if (t.minimum or 0) > unlent else None)
    workload.namespaces, workload.teams = namespaces, list(teams.values())
    workload.filled_first = random.random() < 0.25

    plain = Job("", "", 1, 1, 1, 0, False, False, False, None, None, 0.0, 0, 2, math.inf)
    for name in ("k0", "k1"):
        arrives, runs = round(random.uniform(2, ARRIVALS_END), 2), random.choice([8, 25, math.inf])
        workload.jobs.append(replace(plain, name=name, pods=random.randint(2, 4), arrives=arrives, runs=runs))
    for at, job in enumerate(workload.jobs):
        namespace = random.choices(namespaces, [1 + 2 * each.has_users for each in namespaces])[0]
        user = random.choice(["ann", "ann", "bob", "bob", ""]) if namespace.has_users else None
        workload.jobs[at] = replace(job, namespace=namespace.name, user=user, protected=random.random() < 0.1)
