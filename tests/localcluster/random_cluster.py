"""A seeded cluster whose nodes, running pods and waiting pods use whatever the Pod API has that affects placement."""

import random
import uuid

from tests.cluster.dra import objects as dra
from tests.localcluster.objects import WEIGHT

NAMESPACES = ("red", "green", "blue")
REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
HOST, ZONE, OLD_ZONE = "kubernetes.io/hostname", "topology.kubernetes.io/zone", "failure-domain.beta.kubernetes.io/zone"
POD_NAME, INDEX = "statefulset.kubernetes.io/pod-name", "batch.kubernetes.io/job-completion-index"
CORDON, NOT_READY = "node.kubernetes.io/unschedulable", "node.kubernetes.io/not-ready"
EXTENDED = "example.com/gpu"  # some nodes have it from a device plugin, and others from a driver
NODE_LABELS = {
    ZONE: "xyz",
    OLD_ZONE: "xy",
    "rack": "1234",
    "disk": ("ssd", "hdd", ""),
    "cores": ("4", "16", "064", "a"),
}
POD_LABELS = {"app": ("web", "db", "job"), "tier": ("front", "back"), "release": "12"}
FEATURES = ("RestartAllContainersOnContainerExits", "UserNamespacesHostNetworkSupport", "VolumeBindMountOptions")
MODELS = ("A100", "H100", "T4")
DRIVERS = ("files.example.com", "disks.example.com", "local.example.com")
TRACKING = "tracking.example.com"
CLASSES = {  # with their provisioners
    "files": DRIVERS[0],
    "disks": DRIVERS[1],
    "local": DRIVERS[2],
    "paths": "example.com/paths",
    "early": DRIVERS[0],
    "static": "kubernetes.io/no-provisioner",
    "tracked": TRACKING,
}
_NODES, _RUNNING, _VOLUMES = 12, 30, 12


def random_cluster(seed, waiting):
    """Objects in an order in which they can be created."""
    return _Draw(seed).cluster(waiting)


def _object(kind, name, namespace=None, version="v1", metadata=None, **parts):
    metadata = {"name": name} | ({"namespace": namespace} if namespace else {}) | (metadata or {})
    return {"apiVersion": version, "kind": kind, "metadata": metadata} | parts


class _Draw(random.Random):
    def cluster(self, waiting):
        self.nodes = [f"n{number}" for number in range(_NODES)]
        self.objects, self.free_devices, self.claims_in_use, self.pod_names = [], {}, [], ["none"]
        for name in NAMESPACES:
            metadata = {"labels": self.labels({"team": "ab", "stage": ("test", "live")}), "annotations": {WEIGHT: "1"}}
            self.objects.append(_object("Namespace", name, metadata=metadata))
        sandbox = {"nodeSelector": {"sandbox": "true"}, "tolerations": [{"key": "spot", "operator": "Exists"}]}
        runtime = {"handler": "sandbox", "overhead": {"podFixed": {"cpu": "250m"}}, "scheduling": sandbox}
        self.objects.append(_object("RuntimeClass", "sandbox", version="node.k8s.io/v1", **runtime))
        self.objects.append(dra.device_class(extendedResourceName=EXTENDED))
        for name in self.nodes:
            self.add_node(name)
        self.add_unmodelled_devices()
        self.add_storage()
        for number in range(_RUNNING):
            self.add_pod(f"running{number}", self.choice(self.nodes))
        for number in range(waiting):
            self.add_pod(f"waiting{number}", None)
        return self.objects

    def chance(self, probability):
        return self.random() < probability

    def some(self, values, most=2):
        return self.sample(list(values), self.randint(1, min(most, len(values))))

    def several(self, make, most=2):
        return [make() for _ in range(self.randint(1, most))]

    def labels(self, choices, probability=0.75):
        return {key: self.choice(values) for key, values in choices.items() if self.chance(probability)}

    def maybe(self, probability, **makers):
        """Each of these fields, with that probability."""
        return {name: make() for name, make in makers.items() if self.chance(probability)}

    # Nodes

    def add_node(self, name):
        labels = self.labels(NODE_LABELS, 0.85) | self.labels({HOST: [name], "sandbox": ["true"]}, 0.9)
        if self.chance(0.6):
            labels.pop(OLD_ZONE, None)
        room = {"cpu": self.choice(("3900m", "8", "16", "32")), "memory": self.choice(("12Gi", "30G", "64Gi", "64Gi"))}
        room |= {"pods": self.choice(("4", "110", "110", "110", "110")), "ephemeral-storage": "20Gi"}
        room |= self.labels({"hugepages-2Mi": ["64Mi"], "example.com/licence": "124"}, 0.7)
        if self.chance(0.25):
            room[EXTENDED] = self.choice("24")
        elif self.chance(0.7):
            self.add_devices(name)
        effects = ("NoSchedule", "NoExecute", "PreferNoSchedule")
        taints = [
            {"key": key, "value": value, "effect": self.choice(effects)}
            for key, value in self.labels({"spot": ("", "yes"), "level": "159"}, 0.1).items()
        ]
        cordoned, ready = self.chance(0.1), self.chance(0.95)
        taints += [{"key": CORDON, "effect": "NoSchedule"}] * cordoned
        taints += [{"key": NOT_READY, "effect": effect} for effect in effects[:2] if not ready]
        status = {"allocatable": room, "capacity": room, "conditions": [{"type": "Ready", "status": str(ready)}]}
        status["declaredFeatures"] = [each for each in FEATURES if self.chance(0.6)]
        spec = {"taints": taints, "unschedulable": cordoned}
        self.objects.append(_object("Node", name, metadata={"labels": labels}, spec=spec, status=status))

    # Devices

    def add_devices(self, node):
        listed = [
            device
            for model in self.some(MODELS, 3)
            for device in dra.devices(self.randint(1, 3), model, taint="hot" if self.chance(0.15) else None)
        ]
        self.objects.append(dra.resource_slice(node, listed))
        self.free_devices[node] = [device["name"] for device in listed]

    def add_unmodelled_devices(self):
        """Of a class of their own, and sometimes of the class that the others have too."""
        self.objects.append(dra.device_class("odd", "device.driver == 'odd.example.com'"))
        node, driver = self.choice(self.nodes), dra.DRIVER if self.chance(0.2) else "odd.example.com"
        counters = {"counters": {"memory": {"value": "80Gi"}}}
        parts = dra.devices(2, "MIG", consumesCounters=[{"counterSet": "gpu"} | counters])
        pool = {"driver": driver, "pool": {"name": "parts", "generation": 1, "resourceSliceCount": 2}}
        self.objects.append(dra.resource_slice(node, parts, "parts", **pool))
        self.objects.append(
            dra.resource_slice(node, None, "counters", sharedCounters=[{"name": "gpu"} | counters], **pool)
        )

    def device_option(self, may_be_all=True):
        count = "All" if may_be_all and self.chance(0.1) else self.choice((1, 1, 2, 3))
        models = self.some(MODELS) if self.chance(0.6) else ()
        of = "odd" if self.chance(0.05) else dra.DRIVER
        return dra.option(*models, count=count, of=of, tolerate="hot" if self.chance(0.3) else None)

    def device_request(self):
        return [self.device_option(False), self.device_option(False)] if self.chance(0.25) else self.device_option()

    def claim_for(self, name, namespace, node):
        """The name of a claim, or None for a running pod on a node without a free device."""
        if node:
            if not (free := self.free_devices.get(node)):
                return None
            got = [free.pop(self.randrange(len(free)))]
            claim = dra.claim(namespace, name, dra.option(tolerate="hot"), got=got, node=node)
            here = {"matchFields": [{"key": "metadata.name", "operator": "In", "values": [node]}]}
            claim["status"]["allocation"]["nodeSelector"] = {"nodeSelectorTerms": [here]}
            claim["status"]["reservedFor"] = [{"resource": "pods", "name": name, "uid": str(uuid.UUID(int=1))}]
            self.claims_in_use.append((namespace, name))
        elif (shared := [each for where, each in self.claims_in_use if where == namespace]) and self.chance(0.15):
            return self.choice(shared)
        else:
            claim = dra.claim(namespace, name, *self.several(self.device_request, self.choice((1, 3))))
            if self.chance(0.1):
                claim["spec"]["devices"]["constraints"] = [{"matchAttribute": f"{dra.DRIVER}/model"}]
        self.objects.append(claim)
        return name

    # Volumes

    def add_storage(self):
        storage = "storage.k8s.io/v1"
        for driver in DRIVERS:
            spec = {"preventPodSchedulingIfMissing": driver == DRIVERS[2]}
            self.objects.append(_object("CSIDriver", driver, version=storage, spec=spec))
        limits = {DRIVERS[1]: {"allocatable": {"count": self.choice((1, 1, 30))}}}
        for node in self.nodes:
            drivers = [
                {"name": each, "nodeID": node} | limits.get(each, {})
                for each in (*DRIVERS, TRACKING)
                if self.chance(0.7)
            ]
            if self.chance(0.9):
                self.objects.append(_object("CSINode", node, version=storage, spec={"drivers": drivers}))
        self.objects.append(_object("CSIDriver", TRACKING, version=storage, spec={"storageCapacity": True}))
        for name, provisioner in CLASSES.items():
            mode = "Immediate" if name == "early" else "WaitForFirstConsumer"
            fields = {"provisioner": provisioner, "volumeBindingMode": mode}
            fields |= self.maybe(0.6, allowedTopologies=self.topologies)
            self.objects.append(_object("StorageClass", name, version=storage, **fields))
            if self.chance(0.15):
                self.add_volume(f"spare-{name}", ["ReadWriteMany"], storageClassName=name)
                self.objects[-1]["status"] = {"phase": "Available"}
        for number in range(_VOLUMES):
            self.add_claim(f"data{number}", NAMESPACES[number % len(NAMESPACES)], unbound=0.1)

    def topologies(self):
        def term(keys):
            return {"matchLabelExpressions": [{"key": key, "values": self.some(NODE_LABELS[key])} for key in keys]}

        return [term(keys) for keys in self.some(([ZONE], ["rack"], [ZONE, "rack"]))]

    def add_claim(self, name, namespace, unbound, **metadata):
        modes = [self.choice(("ReadWriteMany",) * 6 + ("ReadWriteOnce", "ReadOnlyMany", "ReadWriteOncePod"))]
        spec = {"accessModes": modes, "resources": {"requests": {"storage": "1Gi"}}}
        if self.chance(unbound):
            spec["storageClassName"] = self.choice((*CLASSES, "", *("files", "local", "paths") * 3))
            annotations = self.labels({"volume.kubernetes.io/selected-node": self.nodes}, 0.2)
            annotations |= self.labels({"volume.beta.kubernetes.io/storage-class": list(CLASSES)}, 0.05)
        else:
            spec["volumeName"], annotations = name, {"pv.kubernetes.io/bind-completed": "yes"}
            self.add_volume(name, modes)
        metadata["annotations"] = annotations
        self.objects.append(_object("PersistentVolumeClaim", name, namespace, metadata=metadata, spec=spec))

    def add_volume(self, name, modes, **spec):
        sources = [{"csi": {"driver": driver, "volumeHandle": name}} for driver in DRIVERS]
        spec |= self.choice(
            [*sources, *sources, {"hostPath": {"path": "/data"}}, {"gcePersistentDisk": {"pdName": name}}]
        )
        spec |= {"accessModes": modes, "capacity": {"storage": "1Gi"}}
        spec |= self.maybe(0.4, nodeAffinity=lambda: {"required": self.node_selector()})
        labels = self.labels({ZONE: ("x", "y__z"), OLD_ZONE: ("x", "x__y")}, 0.25)
        self.objects.append(_object("PersistentVolume", name, metadata={"labels": labels}, spec=spec))

    def volume(self, namespace):
        if self.chance(0.4):
            numbers = range(NAMESPACES.index(namespace), _VOLUMES, len(NAMESPACES))
            return {"persistentVolumeClaim": {"claimName": f"data{self.choice(numbers) if self.chance(0.95) else ''}"}}
        if self.chance(0.25):
            name = f"data{len(self.objects)}"
            self.add_claim(name, namespace, unbound=1)
            return {"persistentVolumeClaim": {"claimName": name}}
        if self.chance(0.7):
            claim = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Gi"}}}
            return {"ephemeral": {"volumeClaimTemplate": {"spec": claim}}}
        others = (
            {"emptyDir": {}},
            {"configMap": {"name": "settings"}},
            {"csi": {"driver": self.choice(DRIVERS)}},
            {"gcePersistentDisk": {"pdName": "inline"}},
        )
        return self.choice(others)

    def add_ephemeral_claims(self, pod):
        """As their controller would. A claim is sometimes missing, or not the pod's."""
        name, namespace = pod["metadata"]["name"], pod["metadata"]["namespace"]
        for volume in pod["spec"].get("volumes", ()):
            if "ephemeral" in volume and self.chance(0.95):
                owners = [{"apiVersion": "v1", "kind": "Pod", "name": name, "controller": True}]
                if not pod["spec"]["nodeName"] and self.chance(0.05):
                    owners[0]["uid"] = str(uuid.UUID(int=1))
                self.add_claim(f"{name}-{volume['name']}", namespace, unbound=0.6, ownerReferences=owners)

    # Pods

    def add_pod(self, stem, node):
        namespace, index = self.choice(NAMESPACES), self.choice("012")
        labels, name = self.labels(POD_LABELS), stem
        if self.chance(0.2):
            name = labels[POD_NAME] = f"{stem}-{index}"
            self.pod_names += [name] if node else []
        elif self.chance(0.3):
            name, labels[INDEX] = f"{stem}-{index}-x7k2p", index if self.chance(0.9) else "7"
        spec = self.containers(node) | self.constraints(labels, 0.5 if node else 1)
        if self.chance(0.25):
            spec["volumes"] = [{"name": f"v{n}"} | self.volume(namespace) for n in range(self.choice((1, 1, 2)))]
            if self.chance(0.15):
                spec["containers"][0]["volumeMounts"] = [
                    {"name": "v0", "mountPath": "/v", "bindMountOptions": ["noexec"]}
                ]
        if self.chance(0.3 if node else 0.15) and (claim := self.claim_for(stem, namespace, node)):
            spec |= dra.by_claim(claim)
        pod = _object("Pod", name, namespace, metadata={"labels": labels}, spec=spec | {"nodeName": node})
        if node and self.chance(0.15):
            pod["metadata"]["deletionGracePeriodSeconds"] = 3600
        elif node and self.chance(0.35):
            pod["status"] = self.pod_status(spec)
        self.objects.append(pod)
        self.add_ephemeral_claims(pod)
        if not node and any("ephemeral" in each for each in spec.get("volumes", ())) and self.chance(0.2):
            self.objects.append(pod | {"metadata": pod["metadata"] | {"name": f"{name}-twin"}})
            self.add_ephemeral_claims(self.objects[-1])

    def containers(self, node):
        spec = {"containers": [self.container(f"c{number}", node) for number in range(self.choice((1, 1, 2)))]}
        if self.chance(0.25):
            spec["initContainers"] = [
                self.container(f"i{number}", node) | self.maybe(0.5, restartPolicy=lambda: "Always")
                for number in (0, 1)
            ]
        containers = spec["containers"] + spec.get("initContainers", [])
        on_host = self.chance(0.08)
        if on_host:
            spec |= {"hostNetwork": True} | self.maybe(0.3, hostUsers=lambda: False)
        if on_host or self.chance(0.25):
            for number in self.some((80, 443)):
                port = {"containerPort": number} | ({} if on_host and self.chance(0.5) else {"hostPort": number})
                port |= self.labels({"protocol": ("TCP", "UDP"), "hostIP": ("0.0.0.0", "127.0.0.1", "127.0.0.2")}, 0.6)
                self.choice(containers).setdefault("ports", []).append(port)
        if self.chance(0.05):
            rule = {"action": "RestartAllContainers", "exitCodes": {"operator": "In", "values": [3]}}
            self.choice(containers).setdefault("restartPolicyRules", []).append(rule)
            for container in containers:
                container.setdefault("restartPolicy", "Never")
        if self.chance(0.1):
            for container in containers:
                container["resources"] = self.maybe(0.5, requests=lambda: {"cpu": "100m"})
            spec["resources"] = {self.choice(("requests", "limits")): {"cpu": self.choice("137"), "memory": "6Gi"}}
        return spec | self.maybe(0.06, runtimeClassName=lambda: "sandbox")

    def container(self, name, node):
        amounts = self.labels({"cpu": ("0", "100m", "0.5", "1", "1950m"), "memory": ("100M", "1Gi", "3.5Gi")})
        amounts |= self.labels({"ephemeral-storage": ("1Gi", "12Gi")}, 0.1)
        # These must be limits. A running pod would need a claim for the devices of a driver.
        whole = self.labels(
            {"example.com/licence": "12"} | ({} if node in self.free_devices else {EXTENDED: "12"}), 0.06
        )
        whole |= self.labels({"hugepages-2Mi": ("16Mi", "48Mi")}, 0.05) if amounts.get("memory") else {}
        resources = {"limits": amounts | whole} if self.chance(0.2) else {"requests": amounts, "limits": whole}
        return {"name": name, "image": "none", "resources": resources}

    def pod_status(self, spec):
        """Of a pod that has finished, or that is being resized."""
        if self.chance(0.25) and "resourceClaims" not in spec:
            return {"phase": self.choice(("Succeeded", "Failed"))}

        def amounts():
            return {"cpu": self.choice(("50m", "1", "3")), "memory": self.choice(("64Mi", "5Gi"))}

        def held():
            return self.maybe(0.8, allocatedResources=amounts, resources=lambda: {"requests": amounts()})

        reports = [{"name": each["name"], "image": "none", "imageID": ""} | held() for each in spec["containers"]]
        pending = {"type": "PodResizePending", "status": "True", "reason": self.choice(("Infeasible", "Deferred"))}
        status = {"phase": "Running", "containerStatuses": reports, "conditions": [pending] * self.chance(0.5)}
        return status | (held() if self.chance(0.3) else {})

    def constraints(self, labels, often):
        affinity = self.maybe(0.2 * often, nodeAffinity=lambda: {REQUIRED: self.node_selector()})
        affinity |= self.maybe(0.2 * often, podAffinity=lambda: self.pod_terms(labels))
        affinity |= self.maybe(0.25 * often, podAntiAffinity=lambda: self.pod_terms(labels))
        spec = {"affinity": affinity, "nodeSelector": self.labels(NODE_LABELS, 0.02)}
        spec |= self.maybe(0.4, tolerations=lambda: self.several(self.toleration, 3))
        if self.chance(0.3 * often):
            spec["topologySpreadConstraints"] = [self.spread(key, labels) for key in self.some((HOST, ZONE, "rack"))]
        return spec

    def toleration(self):
        effect = self.labels({"effect": ("NoSchedule", "NoExecute", "PreferNoSchedule")}, 0.4)
        if self.chance(0.02):
            return {"key": "level", "operator": self.choice(("Gt", "Lt")), "value": "4"} | effect
        if self.chance(0.3):
            return {"key": self.choice(("spot", "level")), "value": self.choice(("", "yes", "5"))} | effect
        key = self.choice(("", CORDON, NOT_READY)) if self.chance(0.15) else self.choice(("spot", "level"))
        return {"key": key, "operator": "Exists"} | effect

    def expression(self, choices, operators=("In", "In", "NotIn", "Exists", "DoesNotExist")):
        key, operator = self.choice(list(choices)), self.choice(operators)
        return {"key": key, "operator": operator} | ({"values": self.some(choices[key])} if "In" in operator else {})

    def node_selector(self):
        def requirement():
            if self.chance(0.25):
                return {
                    "key": "cores",
                    "operator": self.choice(("Gt", "Lt")),
                    "values": [self.choice(("4", "20", "a"))],
                }
            return self.expression(NODE_LABELS | {HOST: self.nodes})

        def by_name():
            return [
                {"key": "metadata.name", "operator": self.choice(("In", "NotIn")), "values": self.some(self.nodes, 1)}
            ]

        def term():
            return self.maybe(0.9, matchExpressions=lambda: self.several(requirement)) | self.maybe(
                0.15, matchFields=by_name
            )

        return {"nodeSelectorTerms": self.several(term)}

    def pod_selector(self, labels, lists):
        """A labelSelector, or none, with those of matchLabelKeys and mismatchLabelKeys that `lists` names."""
        if self.chance(0.05):
            return {}
        choices = POD_LABELS | {POD_NAME: self.pod_names, INDEX: "012"}
        selector = self.maybe(0.45, matchExpressions=lambda: [self.expression(choices)])
        if self.chance(0.75):
            key = self.choice(("app", "app", "tier", POD_NAME, INDEX))
            selector["matchLabels"] = {
                key: labels[key] if key in labels and self.chance(0.6) else self.choice(choices[key])
            }
        read = {*selector.get("matchLabels", ()), *(each["key"] for each in selector.get("matchExpressions", ()))}
        unread = [key for key in ("release", "tier", INDEX) if key not in read]
        return {"labelSelector": selector} | {name: [unread.pop(0)] for name in lists if unread and self.chance(0.2)}

    def pod_terms(self, labels):
        def term():
            found = {"topologyKey": self.choice((HOST, HOST, HOST, HOST, ZONE, "rack", "disk"))}
            found |= self.pod_selector(labels, ("matchLabelKeys", "mismatchLabelKeys"))
            return found | self.maybe(0.3, namespaces=lambda: self.some(NAMESPACES), namespaceSelector=namespaces)

        def namespaces():
            return self.maybe(
                0.7, matchExpressions=lambda: [self.expression({"team": "ab", "stage": ("test", "live")})]
            )

        if self.chance(0.1):
            return {"preferredDuringSchedulingIgnoredDuringExecution": [{"weight": 1, "podAffinityTerm": term()}]}
        return {REQUIRED: self.several(term, self.choice((1, 2)))}

    def spread(self, key, labels):
        required = self.chance(0.9)
        constraint = {"topologyKey": key, "maxSkew": self.choice((1, 1, 1, 2))}
        constraint |= {"whenUnsatisfiable": "DoNotSchedule" if required else "ScheduleAnyway"}
        constraint |= self.labels(dict.fromkeys(("nodeAffinityPolicy", "nodeTaintsPolicy"), ("Honor", "Ignore")), 0.6)
        constraint |= self.labels({"minDomains": (2, 3, 4)}, 0.25 * required)
        # A selector that most pods meet makes the counts differ enough to matter.
        wide = {"labelSelector": {"matchExpressions": [{"key": "none", "operator": "DoesNotExist"}]}}
        return constraint | (wide if self.chance(0.5) else self.pod_selector(labels, ("matchLabelKeys",)))
