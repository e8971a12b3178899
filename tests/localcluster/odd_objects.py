"""Odd objects of every watched kind, as the real API server would store them.

Each is a sound object with a few values swapped for odd ones of the same sort. The API server sees it in a dry run.
"""

import json
import random
import re
from functools import reduce
from operator import getitem
from typing import NamedTuple

from fairshare.cli.inputs.reading import KINDS
from fairshare.kube import sources
from tests.cluster.dra import objects as dra
from tests.localcluster import objects

TIME = "2026-01-01T00:00:00Z"
TIMES = [
    *("0000-01-01T00:00:00Z", "0000-01-01T00:00:00+23:59", "0001-01-01T00:00:01Z", "1969-12-31T23:59:59Z"),
    *("9999-12-31T23:59:59Z", "9999-12-31T23:59:59-23:59", "2026-01-01T00:00:00.123456789012Z", None),
]
COUNTS = [0, 1, -1, 2, 100, 10_000, 10**5, 10**9, 2**31 - 1, -(2**31), 2**32 - 1, 2**53 + 1, 2**63 - 1, -(2**63)]
# No exponent is in the millions: the API server itself would work on it for minutes.
QUANTITIES = [
    *("0", "-0", "-1", "-5Gi", "1n", "1e-400", "1m", "0.5", "+1.", "1.e3", ".", "Ki", " 2 ", "1e6", "1e12", "1P", "1E"),
    *("8Ei", "9223372036854775807", "9223372036854775808", "1e30", "1e400", "9" * 400, "1e4294967296", 1.5, 1e30),
    *("1e+" + "0" * 30 + "3", "1e" + "0" * 5000),
]
TEXTS = [
    *("", " ", "0", "-1", "1e999", "nan", "inf", "true", "null", "*", "a", "b", "x" * 63, "x" * 253, "9" * 5000, "a/b"),
    *("\n", "\x00", "\x1b[2J", "\ud800", "\u2028", "²", "\u0661", "💥", '"', "\\", "{0}%s", "<b>", "x" * 200_000),
    *("Exists", "NotIn", "Gt", "All", "Pod", "DaemonSet", "Failed", "Succeeded", "10000", "1000000", "0.000001"),
    *("cpu=1e400", "cpu=1n", "pods=0", "memory=8Ei,cpu=-1", "=,=", "0-2147483646"),
    *("1.0.0-0.a", "18446744073709551615.0.0"),
]
EXPRESSIONS = [
    *("true", "false", "1 / 0 == 1", "device.attributes['x'].y", "quantity('-1').isLessThan(quantity('1e400'))"),
    *("device.driver.find('[a-z]+') == '\\u0000'", "(" * 30 + "true" + ")" * 30, " || ".join(["false"] * 200)),
    *("[1, 2].all(a, [1, 2].exists(b, a == b))", "semver('1.0.0').major() == 9223372036854775807 + 1", "// \ntrue"),
    f"device.capacity['{dra.DRIVER}'].memory.asInteger() > 0",
    f"device.attributes['{dra.DRIVER}'].driverVersion.isGreaterThan(semver('1.0.0-a.1'))",
]
# What Python's own JSON could not write stands in an object as a word.
VERBATIM = {f"NESTED-{depth}": b'{"f:a":' * depth + b"{}" + b"}" * depth for depth in (100, 900, 1200, 5000)}
VERBATIM |= {"LISTS": b'{"a":' + b"[" * 4000 + b"]" * 4000 + b"}", "NOT-UTF-8": b'{"f:\xff":{}}'}
VERBATIM |= {"SURROGATE": rb'{"f:\ud800":{}}', "LONG-NUMBER": b'{"a":0.' + b"1" * 5000 + b"}"}
FREE = {"f:a": {}}  # in a field that takes any JSON
MANAGED = {"manager": "odd", "operation": "Apply", "apiVersion": "v1", "fieldsType": "FieldsV1", "time": TIME}
STORED = "stored"  # the name of the objects whose status is written

_GATED = {"schedulingGates": [{"name": "example.com/never"}]}
_SOURCES = KINDS | {"LimitRange": sources.LIMIT_RANGES}
_AMOUNTS = {"cpu": "1", "memory": "1Gi", objects.GPU: "1"}
_CONDITION = {"status": "False", "reason": "Unschedulable", "message": "no", "lastTransitionTime": TIME}


class Sound(NamedTuple):
    source: sources.Source
    body: dict
    status: dict | None  # if it has one that creating it would drop


def _ours(**annotations):
    return {f"fairshare.sched/{key.replace('_', '-')}": value for key, value in annotations.items()}


def _pod_specs():
    selector = {"matchExpressions": [{"key": "app", "operator": "In", "values": ["odd"]}]}
    term = {"topologyKey": "zone", "labelSelector": selector}
    required = "requiredDuringSchedulingIgnoredDuringExecution"
    sidecar = {"name": "side", "image": "none", "restartPolicy": "Always", "resources": {"requests": {"cpu": "1"}}}
    main = {"name": "main", "image": "none", "resources": {"requests": {"cpu": "1", "memory": "1Gi"}}}
    plain = {"containers": [main], "terminationGracePeriodSeconds": 30}
    return [
        plain,
        plain | {"initContainers": [sidecar], "resources": {"requests": {"cpu": "4"}}},
        plain
        | {"containers": [main | {"resources": {"limits": _AMOUNTS}, "ports": [{"containerPort": 1, "hostPort": 1}]}]},
        plain | dra.by_template() | {"volumes": [{"name": "v", "persistentVolumeClaim": {"claimName": "odd"}}]},
        plain | dra.by_claim("odd") | {"tolerations": [{"key": "k", "value": "v", "effect": "NoSchedule"}]},
        plain
        | {
            "nodeSelector": {"zone": "a"},
            "affinity": {"nodeAffinity": {required: _on_nodes()}, "podAntiAffinity": {required: [term]}},
            "topologySpreadConstraints": [term | {"maxSkew": 1, "minDomains": 1, "whenUnsatisfiable": "DoNotSchedule"}],
        },
    ]


def _on_nodes():
    return {"nodeSelectorTerms": [{"matchExpressions": [{"key": "zone", "operator": "In", "values": ["a"]}]}]}


def _workloads():
    gang = _ours(gang="odd", gang_size="2", gang_topology="zone")
    marks = [{}, gang, _ours(gang_size="3", gang_first="true", gang_requests="cpu=1", reclaim="true")]
    owner = {"apiVersion": "batch/v1", "kind": "Job", "name": "odd", "uid": "odd", "controller": True}
    held = {"allocatedResources": {"cpu": "1"}, "resources": {"requests": {"cpu": "1"}}}
    container = held | {"name": "main", "image": "none", "state": {"terminated": {"finishedAt": TIME, "exitCode": 0}}}
    conditions = [_CONDITION | {"type": "PodScheduled"}, {"type": "PodResizePending", "reason": "Infeasible"}]
    for phase in ("Pending", "Running", "Succeeded"):
        status = {"phase": phase, "startTime": TIME, "conditions": conditions, "containerStatuses": [container]}
        yield "Pod", {"metadata": {"annotations": gang}, "spec": _pod_specs()[0] | _GATED}, status | held
    for number, spec in enumerate(_pod_specs()):
        metadata = {"labels": {"app": "odd"}, "annotations": marks[number % 3]}
        pod_spec = spec | {"activeDeadlineSeconds": 60, "schedulerName": "fairshare"}
        yield "Pod", {"metadata": metadata | {"ownerReferences": [owner]}, "spec": pod_spec}, None
        yield "Pod", {"metadata": metadata | {"annotations": marks[(number + 1) % 3]}, "spec": pod_spec}, None
        template = {"metadata": metadata | {"creationTimestamp": TIME, "deletionTimestamp": TIME}, "spec": spec}
        replicated = {"selector": {"matchLabels": {"app": "odd"}}, "template": template, "replicas": 2}
        yield ("ReplicaSet", "StatefulSet")[number % 2], {"spec": replicated}, None
        job = {"template": template | {"spec": spec | {"restartPolicy": "Never"}}, "parallelism": 2, "completions": 4}
        yield "Job", {"spec": job}, None
    yield "Job", {"spec": job | {"suspend": True}}, {"active": 1, "succeeded": 1, "failed": 1, "startTime": TIME}
    for kind in ("ReplicaSet", "StatefulSet"):
        yield kind, {"spec": replicated | {"replicas": 0}}, {"replicas": 2, "readyReplicas": 1}


def _devices():
    config = [{"opaque": {"driver": dra.DRIVER, "parameters": FREE}}]
    option = dra.option("A100", tolerate="k", capacity={"requests": {"memory": "1Gi"}})
    claim = dra.claim(None, "odd", option, [dra.option(count=2), dra.option(count="All")])
    claim["spec"]["devices"]["config"] = config
    result = {"request": "r0", "driver": dra.DRIVER, "pool": "one", "device": "a100-0"}
    yield "ResourceClaim", claim, None
    yield "ResourceClaim", claim, {"allocation": {"devices": {"results": [result]}, "allocationTimestamp": TIME}}
    yield "ResourceClaimTemplate", {"metadata": {"name": "gpu"}, "spec": {"spec": claim["spec"]}}, None
    yield "DeviceClass", dra.device_class(config=config, extendedResourceName="example.com/gpu"), None
    device = dra.device("odd", "A100", taint="k")
    device["attributes"] |= {"index": {"int": 1}, "fast": {"bool": True}}
    yield "ResourceSlice", dra.resource_slice("two", [device, *dra.devices(1, "A100")]), None
    rule = dra.taint_rule("k", driver=dra.DRIVER, pool="one", device="a100-1")
    rule["spec"]["taint"]["timeAdded"] = TIME
    yield "DeviceTaintRule", rule, None


def _storage():
    modes = {"accessModes": ["ReadWriteOnce"], "storageClassName": "odd"}
    selected = {"annotations": {"volume.kubernetes.io/selected-node": "one"}}
    claim = modes | {"resources": {"requests": {"storage": "1Gi"}}}
    yield "PersistentVolumeClaim", {"metadata": selected, "spec": claim}, None
    bound = {"annotations": {"pv.kubernetes.io/bind-completed": "yes"}}
    yield "PersistentVolumeClaim", {"metadata": bound, "spec": claim | {"volumeName": "odd"}}, None
    volume = {"capacity": {"storage": "1Gi"}, "csi": {"driver": "odd", "volumeHandle": "h"}}
    volume |= modes | {"nodeAffinity": {"required": _on_nodes()}, "claimRef": {"name": "odd", "uid": "odd"}}
    yield "PersistentVolume", {"metadata": {"labels": {"topology.kubernetes.io/zone": "a__b"}}, "spec": volume}, None
    zones = [{"matchLabelExpressions": [{"key": "zone", "values": ["a"]}]}]
    late = {"provisioner": "odd", "volumeBindingMode": "WaitForFirstConsumer", "allowedTopologies": zones}
    yield "StorageClass", late, None
    yield "CSIDriver", {"spec": {"storageCapacity": False, "attachRequired": True}}, None
    drivers = [{"name": "odd", "nodeID": "one", "allocatable": {"count": 1}}]
    yield "CSINode", {"metadata": {"name": "one"}, "spec": {"drivers": drivers}}, None


def _others():
    node = {"allocatable": _AMOUNTS | {"cpu": "8", "pods": "110"}, "conditions": [{"type": "Ready", "status": "True"}]}
    metadata = {"name": "three", "labels": {"zone": "a"}, "annotations": _ours(alpha="2")}
    yield "Node", {"metadata": metadata, "status": node}, None
    taints = [{"key": "k", "value": "v", "effect": "NoExecute", "timeAdded": TIME}]
    yield (
        "Node",
        {"metadata": {"name": "two"}, "spec": {"taints": taints, "unschedulable": False}, "status": node},
        None,
    )
    for name, annotations in (("a", _ours(weight="2", minimum="cpu=1", maximum="cpu=8")), ("b", _ours(team="odd"))):
        yield "Namespace", {"metadata": {"name": name, "annotations": annotations, "labels": {"app": "odd"}}}, None
    bounds = [{"resources": _AMOUNTS, "nodeSelector": {"zone": "a"}}]
    selector = {"matchExpressions": [{"key": "app", "operator": "In", "values": ["odd"]}]}
    yield "Team", {"spec": {"weight": 2, "minimum": bounds, "maximum": [{"resources": {"cpu": "8"}}]}}, None
    team = {"parent": "a", "namespaceSelector": selector, "maximum": [{"resources": {"cpu": FREE}}]}
    yield "Team", {"spec": team}, None
    hard = {"requests.cpu": "100", "pods": "100", f"requests.{objects.GPU}": "100", dra.GPUS: "100"}
    ours = {"name": "fairshare", "labels": {"app.kubernetes.io/managed-by": "fairshare"}}
    yield "ResourceQuota", {"metadata": ours, "spec": {"hard": hard}}, None
    yield "ResourceQuota", {}, {"hard": hard, "used": hard}
    for field in ("min", "max", "defaultRequest"):
        yield "LimitRange", {"spec": {"limits": [{"type": "Container", field: {"cpu": "1"}}]}}, None
    yield "PodGroup.scheduling.k8s.io", {"spec": {"schedulingPolicy": {"gang": {"minCount": 2}}}}, None
    yield "PodGroup.scheduling.x-k8s.io", {"spec": {"minMember": 2}}, None
    yield "PodGroup.scheduling.volcano.sh", {"spec": {"minMember": 2, "minTaskMember": {"a": 1}, "more": FREE}}, None


def sound_objects():
    for kind, body, status in (*_workloads(), *_devices(), *_storage(), *_others()):
        source = _SOURCES[kind]
        version = f"{source.group}/{source.version}".lstrip("/")
        managed = [MANAGED | {"apiVersion": version, "fieldsV1": FREE}]
        metadata = {"name": "odd"} | body.get("metadata", {}) | {"managedFields": managed}
        metadata |= {"name": STORED} if status else {}
        yield Sound(source, body | {"apiVersion": version, "kind": source.kind, "metadata": metadata}, status)


def _places(value, path=()):
    """Each value below this one, with the odd ones that could take its place."""
    for key, each in value.items() if isinstance(value, dict) else enumerate(value):
        here = (*path, key)
        if each == FREE:
            yield here, list(VERBATIM), 3
        elif isinstance(each, dict | list):
            yield here, [None, type(each)(), *([each * 2] if isinstance(each, list) else [])], 0.3
            yield from _places(each, here) if key != "managedFields" else [((*here, 0, "fieldsV1"), list(VERBATIM), 1)]
        elif isinstance(each, bool):
            yield here, [not each], 1
        elif isinstance(each, int):
            yield here, COUNTS, 3
        elif each == TIME:
            yield here, TIMES, 3
        elif key == "expression":
            yield here, EXPRESSIONS, 3
        elif re.fullmatch(r"\d+(Gi)?", each) and "annotations" not in path:
            yield here, QUANTITIES, 4
        elif here not in (("apiVersion",), ("kind",), ("metadata", "name")):
            yield here, TEXTS, 3 if "annotations" in path else 0.5


def made_odd(body, draw):
    places, body = list(_places(body)), json.loads(json.dumps(body))
    chosen = draw.choices(places, [weight for _, _, weight in places], k=draw.choice((1, 1, 2, 3)))
    # The deepest first, so that each path is still there at its turn.
    for path, values in sorted({path: values for path, values, _ in chosen}.items(), key=lambda each: -len(each[0])):
        reduce(getitem, path[:-1], body)[path[-1]] = draw.choice(values)
    return body


def as_json(body):
    text = json.dumps(body).encode()
    for word, verbatim in VERBATIM.items():
        text = text.replace(f'"{word}"'.encode(), verbatim)
    return text


def path_of(source, namespace):
    prefix = source.path.removesuffix(source.plural)
    return f"{prefix}namespaces/{namespace}/{source.plural}" if source.namespaced else source.path


def send(api, method, path, body, **params):
    """The answer stays bytes, since Python's own JSON may not read it."""
    headers = {"Content-Type": "application/merge-patch+json" if method == "PATCH" else "application/json"}
    return api.session.request(
        method, api.server + path, data=as_json(body), headers=headers, params=params, timeout=60
    )


def accepted_objects(api, namespace, seeds):
    """For each seed whose object the API server accepts: the seed, the source, and the JSON that it would store."""
    sound = list(sound_objects())
    served = {each for each in {each.source for each in sound} if send(api, "GET", path_of(each, namespace), None).ok}
    sound = [each for each in sound if each.source in served]
    for source, body in {each.source: each.body for each in sound if each.status}.items():
        answer = send(api, "POST", path_of(source, namespace), body)
        assert answer.ok, answer.text
    for seed in seeds:
        draw = random.Random(seed)
        source, body, status = draw.choice(sound)
        path = path_of(source, namespace)
        if status:
            answer = send(api, "PATCH", f"{path}/{STORED}/status", {"status": made_odd(status, draw)}, dryRun="All")
        else:
            answer = send(api, "POST", path, made_odd(body, draw), dryRun="All")
        if answer.ok:
            yield seed, source, answer.content
