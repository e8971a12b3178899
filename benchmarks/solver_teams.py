"""The CPU time to find shares with teams, minimums and maximums, beside the same cluster without them.

The cluster has 5,000 nodes and 1,000 namespaces. Five teams have four teams each, and 75 more under those hold the
namespaces.

limits    A whole plan, after 1% of the weights change. A third of the teams and of the namespaces have a minimum of 0.2
          to 1.2 times what they would get without limits, and a maximum of 0.7 to 2 times. Some of the teams' limits
          are for one kind of GPU node.
minimums  A cold solve, where every namespace or each of the 75 teams has minimums of CPUs and GPUs. They are 99% to
          100% of what it would get with other, random weights. Or they follow its demand and add up to 95% of the
          cluster's totals, which does not fit.
shapes    The same minimums on a harder cluster: 5,000 pod shapes, each with its own random choice of 20 pools. A fifth
          of the shapes request no CPU, and a fifth no memory.
"""

import argparse
import time

import msgspec
import numpy as np

from benchmarks.figures import Figure, report
from benchmarks.flags import positive
from benchmarks.scale.objects import TYPE
from benchmarks.scale.population import HUNGRY, Population
from fairshare.allocation import Bound, Teams, solve
from fairshare.allocation.problem import changed
from fairshare.cluster.records import Namespace
from fairshare.cluster.state import ClusterState
from fairshare.cluster.teams.team_objects import TeamObject, read_team
from fairshare.kube.sources import NODES, PODS
from fairshare.shares.plan import make_plan
from tests.allocation.generators import cluster
from tests.localcluster.objects import GPU

PARENTS = [None] * 5 + [n % 5 for n in range(20)] + [5 + n % 20 for n in range(75)]
CHANGES = 5
PARTS = "limits", "minimums", "shapes"


def load(population):
    state = ClusterState()
    for source, bodies in ((NODES, population.nodes.values()), (PODS, (pod.render() for pod in population.pods))):
        for body in bodies:
            state.put(source.read(msgspec.json.decode(body, type=source.object_type)))
    return state


def put_teams(state, specs):
    for index, spec in enumerate(specs):
        state.put(read_team(msgspec.convert({"metadata": {"name": f"unit-{index}"}, "spec": spec}, TeamObject)))


def new_shares(state, namespaces):
    """The seconds of a first plan, the mean of those that follow a change, and the last plan."""
    for namespace in namespaces.values():
        state.put(namespace)
    plan, seconds = None, []
    for change in range(CHANGES + 1):
        for name in HUNGRY, *list(namespaces)[change::100]:
            state.put(msgspec.structs.replace(namespaces[name], weight=str(1 + change)))
        began = time.process_time()
        plan = make_plan(state.snapshot(), last=plan)
        seconds.append(time.process_time() - began)
        assert plan.certified
    return seconds[0], float(np.mean(seconds[1:])), plan


def limits(rng, plan, members):
    """A resource, and a minimum and a maximum of it in a quantity's own unit."""
    share = plan.total_share[[plan.tenant_index[name] for name in members]].sum(axis=0)
    held = dict(zip(plan.demand.resources, share, strict=True))
    resource, amount = (GPU, held[GPU]) if held[GPU] >= 1 and rng.random() < 0.5 else ("cpu", held["cpu"] / 1000)
    least, most = np.ceil(amount * rng.uniform([0.2, 0.7], [1.2, 2]))
    return resource, int(min(least, most)), int(most)


def measure(state, weights, seed, *, beyond):
    rng = np.random.default_rng(seed)
    namespaces = {name: Namespace(name, weight=str(weight)) for name, weight in weights.items()}
    flat_first, flat, _ = new_shares(state, namespaces)

    members = [[] for _ in PARENTS]
    for index, name in enumerate(weights):
        namespaces[name] = msgspec.structs.replace(namespaces[name], team=f"unit-{(team := 25 + index % 75)}")
        while team is not None:
            members[team].append(name)
            team = PARENTS[team]
    specs = [{"weight": int(rng.choice([1, 1, 2, 4]))} for _ in PARENTS]
    for spec, parent in zip(specs[5:], PARENTS[5:], strict=True):
        spec["parent"] = f"unit-{parent}"
    put_teams(state, specs)
    _, in_teams, plan = new_shares(state, namespaces)
    yield Figure("new shares, teams alone", in_teams, "s", flat, "flat")

    for spec, names in zip(specs[::3], members[::3], strict=True):
        resource, least, most = limits(rng, plan, names)
        where = {"nodeSelector": {TYPE: "p.24xlarge"}} if resource == GPU and rng.random() < 0.5 else {}
        for side, amount in ("minimum", least), ("maximum", most):
            spec[side] = [{"resources": {resource: round(amount * (0.6 if where else 1))}} | where]
    put_teams(state, specs)
    for name in list(weights)[1::3]:
        resource, least, most = limits(rng, plan, [name])
        written = {"minimum": f"{resource}={least}", "maximum": f"{resource}={most}"}
        namespaces[name] = msgspec.structs.replace(namespaces[name], **written)
    first, limited, plan = new_shares(state, namespaces)
    solution = plan.solution
    note = f"{np.count_nonzero(solution.binding)} of {len(solution.binding)} bind, {solution.withheld:.0e} withheld"
    yield Figure("new shares, teams and limits", limited, "s", flat, "flat", most=3, relative=True, note=note)
    yield Figure("new shares, teams and limits, in seconds", limited, "s", most=1)
    yield Figure("first shares, teams and limits", first, "s", flat_first, "flat", most=3, relative=True)
    if beyond:
        for spec in specs[::3]:
            del spec["maximum"]
            spec["minimum"] = [{"resources": {"cpu": 100_000}}]
        put_teams(state, specs)
        _, promised, plan = new_shares(state, namespaces)
        note = f"{plan.solution.shrunk.sum()} shrink"
        yield Figure("new shares, minimums beyond the cluster", promised, "s", flat, "flat", note=note)
    put_teams(state, [{}] * len(specs))


def timed(problem):
    began = time.process_time()
    solution = solve(problem)
    return time.process_time() - began, solution


def nearly_full(name, flat, resources, seed, alpha):
    """Figures for minimums of the given resources that take nearly all of a problem's pools."""
    rng, tenants = np.random.default_rng(seed), len(flat.weight)
    team = 25 + np.arange(tenants) % 75
    teams = Teams(rng.choice([1, 1, 2, 4], len(PARENTS)), [-1 if each is None else each for each in PARENTS], team)
    problem = changed(flat, teams=teams, alpha=alpha)
    baseline, _ = timed(problem)

    # [workloads, resources]
    possible = solve(changed(flat, weight=rng.lognormal(0, 1, tenants))).tasks.sum(axis=1)[:, None] * flat.demand
    asked = flat.limit[:, None] * flat.demand
    amounts = {f"{part:.1%} of a share": part * possible for part in (0.99, 0.999, 1)}
    amounts["95% of the totals"] = 0.95 * asked / asked.sum(axis=0) * flat.capacity.sum(axis=0)
    for kind, owner in ("tenant", flat.tenant), ("team", team[flat.tenant]):
        for label, amount in amounts.items():
            bounds = [
                Bound(resource, minimum=minimum, **{kind: index})
                for resource in resources
                for index, minimum in enumerate(np.bincount(owner, amount[:, resource]))
                if minimum > 0
            ]
            seconds, solution = timed(changed(problem, bounds=bounds))
            note = f"{solution.status}, {solution.iterations} iterations, {solution.shrunk.sum()} shrink"
            value = seconds if solution.certified else np.inf
            yield Figure(f"{name}: each {kind}, {label}", value, "s", baseline, "no minimums", most=2, note=note)


def figures(parts, seeds, alpha):
    if "limits" in parts or "minimums" in parts:
        population = Population(1)
        state = load(population)
    if "minimums" in parts:
        for name, weight in population.weights.items():
            state.put(Namespace(name, weight=str(weight)))
        demand = make_plan(state.snapshot()).demand
        resources = [demand.resources.index(each) for each in ("cpu", GPU)]
        for seed in seeds:
            yield from nearly_full("minimums", demand.problem(), resources, seed, alpha)
    for seed in seeds if "limits" in parts else ():
        yield from measure(state, population.weights, seed, beyond=seed == seeds[0])
    for seed in seeds if "shapes" in parts else ():
        flat = cluster(seed, pools=20, tenants=1000, workloads=5000, pressure=3)
        yield from nearly_full("shapes", flat, [0, 2], seed, alpha)


def main():
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.solver_teams",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} (default all)")
    parser.add_argument("--seeds", type=positive(int), default=5, help="of the teams' weights and the limits")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--alpha", type=positive(float), default=1.0, help="for minimums and shapes (default 1)")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown part {min(unknown)!r}")
    report(figures(args.parts or PARTS, range(args.first, args.first + args.seeds), args.alpha))


if __name__ == "__main__":
    main()
