"""What the tests of reclaim have in common."""

GRACE_SECONDS = 2
SETTLED_SECONDS = GRACE_SECONDS + 2.5
_VALUES = f"enabled=true,graceSeconds={GRACE_SECONDS},minRunSeconds=0,maxPerMinute=100".split(",")
RECLAIM = [f"--set=reclaim.{value}" for value in _VALUES]


def install_with_reclaim(cluster):
    cluster.install("--set=interval=1,gangs.undoSeconds=2", *RECLAIM)


class Case:
    """A and B on nodes of their own, so that several cases can share one wait."""

    def __init__(self, world, name, *nodes, weights=(1, 1)):
        self.world, self.select = world, {"case": name}
        self.a, self.b = (world.namespace(f"{name}-{team}", weight) for team, weight in zip("ab", weights, strict=True))
        self.nodes = world.add_nodes(
            *(
                world.node(f"{name}{index}", **node | {"labels": self.select | node.get("labels", {})})
                for index, node in enumerate(nodes)
            )
        )

    def deploy(self, namespace, replicas, name="work", select=None, **details):
        self.world.backlog(namespace, replicas, name, select=self.select | (select or {}), **details)

    def expect(self, a, b):
        self.world.expect_running({self.a: a, self.b: b}, hold=0)

    def evictions(self):
        return [event["message"] for ns in (self.a, self.b) for event in self.world.events(ns, "Reclaimed")]
