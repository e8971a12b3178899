"""The Teams that `import` prints for random Kueue clusters, against a model of Kueue's quotas."""

import random
from collections import Counter

import pytest
from scipy.optimize import linprog

from tests import dumps
from tests.cli.commands.test_import import A100, H100, KUEUE, SPOT, manifest, queue, quota, specs
from tests.dumps import GPU, node

SIZE = 4  # of each node, in GPUs and in CPUs
NODES = [model | pool for model in (H100, A100) for pool in (SPOT, {"pool": "reserved"})]
FLAVORS = {"any": {}, "h100": H100, "a100": A100, "h100-spot": H100 | SPOT, "spot": SPOT}


def selects(labels):
    """[nodes] 1 for those that have the labels."""
    return [int(labels.items() <= each.items()) for each in NODES]


class Kueue:
    """Queues and cohorts with quotas of one resource. Lending limits are ignored, since they only admit less."""

    def __init__(self, rng):
        self.resource = rng.choice([GPU, GPU, "cpu"])
        self.queues = "xyz"[: rng.randint(1, 3)]
        self.parent = {"top": None, "lab": "top"} | {name: rng.choice([None, "top", "lab"]) for name in self.queues}
        self.quotas = {name: {} for name in self.parent}
        apart = rng.random() < 0.5  # only x has quotas on H100s, so that it often owns them
        for name, quotas in self.quotas.items():
            flavors = [*FLAVORS] if not apart else ["any", "h100", "h100-spot"] if name == "x" else ["a100"]
            count = rng.randint(1, 3) if name in self.queues else rng.choice([0, 0, 0, 1])
            for flavor in rng.sample(flavors, min(count, len(flavors))):
                whole = SIZE * sum(selects(FLAVORS[flavor]))
                nominal = rng.choice([0, 1, 3, whole, whole])
                limits = {"borrowingLimit": rng.randint(0, 2), "lendingLimit": rng.randint(0, nominal)}
                limits = {key: value for key, value in limits.items() if self.parent[name] and rng.random() < 0.5}
                quotas[flavor] = quota(nominal, self.resource, **limits)

    def manifests(self):
        for name, labels in FLAVORS.items():
            yield manifest(KUEUE, "ResourceFlavor", name, {"nodeLabels": labels})
        for index, labels in enumerate(NODES):
            yield node(f"n{index}", gpus=SIZE, cpu=SIZE, labels=labels)
        for name, quotas in self.quotas.items():
            kind, key = ("ClusterQueue", "cohortName") if name in self.queues else ("Cohort", "parentName")
            yield queue(name, {flavor: [each] for flavor, each in quotas.items()}, kind, **{key: self.parent[name]})

    def path(self, name):
        return [name, *self.path(self.parent[name])] if name else []

    def nominal(self, name, flavor):
        below = (quotas for each, quotas in self.quotas.items() if name in self.path(each))
        return sum(quotas[flavor]["nominalQuota"] for quotas in below if flavor in quotas)

    def limit(self, name, flavor):
        borrowing = self.quotas[name].get(flavor, {}).get("borrowingLimit", float("inf")) if self.parent[name] else 0
        return self.nominal(name, flavor) + borrowing

    def admit(self, first, favourite):
        """By queue or cohort, and by node: what runs if `first` goes first, and all prefer one node."""
        charged, running = Counter(), Counter()
        for name in sorted(self.queues, key=lambda each: each != first):
            for flavor in self.quotas[name]:
                allowed = selects(FLAVORS[flavor])
                amount = min(self.limit(each, flavor) - charged[each, flavor] for each in self.path(name))
                for each in self.path(name):
                    charged[each, flavor] += amount
                    running[each, favourite if allowed[favourite] else allowed.index(1)] += amount
        return running

    def bounds(self, spec, side):
        entries = (each for each in spec.get(side, ()) if self.resource in each["resources"])
        return [(selects(each.get("nodeSelector", {})), each["resources"][self.resource]) for each in entries]


@pytest.fixture(params=range(40))
def imported(request, tmp_path, capsys):
    kueue = Kueue(random.Random(request.param))
    output = dumps.runner(tmp_path, capsys, "import")(list(kueue.manifests()))
    return kueue, specs(output), output.err


def test_the_maximums_allow_what_kueue_admits_and_no_larger_total(imported):
    kueue, teams, _ = imported
    loads = [kueue.admit(first, favourite) for first in kueue.queues for favourite in range(len(NODES))]
    for name, spec in teams.items():
        maximums = kueue.bounds(spec, "maximum")
        for counts, most in maximums:
            assert max(sum(load[name, at] * each for at, each in enumerate(counts)) for load in loads) <= most, name
        flavors = {flavor for each, quotas in kueue.quotas.items() if name in kueue.path(each) for flavor in quotas}
        if 0 < (total := sum(kueue.limit(name, flavor) for flavor in flavors)) < float("inf"):
            assert (selects({}), total) in maximums, name


def test_minimums_and_owned_nodes_guarantee_the_nominal_quotas(imported):
    kueue, teams, warnings = imported
    overlapping = [line.split(": ")[-2] for line in warnings.splitlines() if "in several of the flavors" in line]
    for name in kueue.queues:
        quotas, minimums = kueue.quotas[name], kueue.bounds(teams[name], "minimum")
        if "spot" in quotas and quotas.keys() & {"h100", "a100"}:
            assert any(name in subject.replace(",", "").split() for subject in overlapping)
            continue
        owned = [selects(each["nodeSelector"]) for each in teams[name].get("owns", ())]
        at_least = [(SIZE * any(each[at] for each in owned), None) for at in range(len(NODES))]
        rows, amounts = [[-each for each in counts] for counts, _ in minimums], [-least for _, least in minimums]
        for labels in FLAVORS.values():
            nominal = sum(kueue.nominal(name, each) for each in quotas if labels.items() <= FLAVORS[each].items())
            # The least that the team can have on these nodes, while it has its own nodes and all of its minimums.
            least = linprog(selects(labels), rows or None, amounts or None, bounds=at_least).fun
            assert round(least) >= min(nominal, SIZE * sum(selects(labels))), (name, labels)
