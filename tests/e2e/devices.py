"""The resource.k8s.io objects of a test on the cluster."""

from collections import Counter

from tests.cluster.dra import objects as dra
from tests.cluster.dra.objects import by_template
from tests.localcluster.world import expect

PLURALS = {"DeviceClass": "deviceclasses"}


class Devices:
    """A context manager. Classes and slices go when it ends, and the rest with their namespaces."""

    def __init__(self, world):
        self.world, self.made = world, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for plural, name in self.made:
            self.world.api.delete(plural, name)

    def create(self, obj):
        plural, metadata = PLURALS.get(obj["kind"], obj["kind"].lower() + "s"), obj["metadata"]
        self.world.api.create(plural, obj, metadata.get("namespace"))
        if "namespace" not in metadata:
            self.made.append((plural, metadata["name"]))

    def wanting(self, name, replicas, request, **details):
        namespace = self.world.namespace(name)
        self.create(dra.template(namespace, request))
        self.world.backlog(namespace, replicas, **by_template(), **details)
        return namespace

    def machines(self, *others, **listed):
        """Nodes that open together, once their slices are there."""
        nodes = [self.world.node(name, cpu=16) for name in listed]
        for node, devices in zip(nodes, listed.values(), strict=True):
            self.create(dra.resource_slice(node["metadata"]["name"], devices))
        return self.world.add_nodes(*nodes, *others)

    def held(self, namespace):
        """By model, as the claims have it."""
        allocations = (c["status"].get("allocation") for c in self.world.api.list("resourceclaims", namespace))
        results = (result for each in allocations if each for result in each["devices"]["results"])
        return dict(Counter(result["device"].partition("-")[0].upper() for result in results))

    def expect(self, held):
        expect(lambda: {namespace: self.held(namespace) for namespace in held}, held)
