"""Short ways to write resource.k8s.io objects, for dumps and for the API server alike."""

import uuid

import msgspec

from fairshare.cli.inputs.reading import KINDS

DRIVER = "gpu.example.com"
GPUS = f"{DRIVER}.deviceclass.resource.k8s.io/devices"


def _object(kind, name, namespace=None, **parts):
    metadata = {"name": name} | ({"namespace": namespace} if namespace else {})
    return {"apiVersion": "resource.k8s.io/v1", "kind": kind, "metadata": metadata} | parts


def _selectors(*expressions):
    return [{"cel": {"expression": expression}} for expression in expressions if expression]


def is_model(*models):
    return f"device.attributes['{DRIVER}'].model in {list(models)}"


def device_class(name=DRIVER, where=f"device.driver == '{DRIVER}'", **spec):
    return _object("DeviceClass", name, spec={"selectors": _selectors(where)} | spec)


def device(name, model, taint=None, **more):
    serial = f"GPU-{uuid.uuid5(uuid.NAMESPACE_OID, name)}"
    attributes = {"model": {"string": model}, "uuid": {"string": serial}, "driverVersion": {"version": "580.9.1"}}
    taints = {"taints": [{"key": taint, "effect": "NoSchedule"}]} if taint else {}
    return {"name": name, "attributes": attributes, "capacity": {"memory": {"value": "80Gi"}}} | taints | more


def devices(count, model, **more):
    return [device(f"{model.lower()}-{number}", model, **more) for number in range(count)]


def nics(*subnets):
    """One in each of these subnets. As with DRANET's, only their addresses tell which that is."""

    def nic(number, subnet):
        addresses = {"ipv4": f"10.{subnet}.0.{number}/16", "mac": f"02:00:00:00:{subnet:02}:{number:02}"}
        attributes = {f"dra.net/{name}": {"string": text} for name, text in addresses.items()}
        return {"name": f"net{subnet}-{number}", "attributes": attributes}

    return [nic(number, subnet) for number, subnet in enumerate(subnets)]


def in_subnet(subnet):
    return f"cidr('10.{subnet}.0.0/16').containsCIDR(device.attributes['dra.net'].ipv4)"


def resource_slice(node, listed, name=None, generation=1, of=1, **spec):
    """In the pool that is named after the node."""
    pool = {"name": node, "generation": generation, "resourceSliceCount": of}
    spec = {"driver": DRIVER, "nodeName": node, "pool": pool, "devices": listed} | spec
    return _object("ResourceSlice", name or node, spec=spec)


def taint_rule(key, **selector):
    taint = {"key": key, "effect": "NoSchedule"}
    return _object("DeviceTaintRule", key, spec={"deviceSelector": selector, "taint": taint})


def option(*models, count=1, where=None, of=DRIVER, tolerate=None, **more):
    """`count` may be "All"."""
    amount = {"allocationMode": "All"} if count == "All" else {"count": count}
    tolerations = {"tolerations": [{"key": tolerate, "operator": "Exists"}]} if tolerate else {}
    selectors = _selectors(models and is_model(*models), where)
    return {"deviceClassName": of, "selectors": selectors} | amount | tolerations | more


def _claim_spec(requests):
    """Each request is an option, or a list of them in order of preference."""
    written = [
        {"name": f"r{number}", "exactly": each}
        if isinstance(each, dict)
        else {"name": f"r{number}", "firstAvailable": [{"name": f"o{n}"} | one for n, one in enumerate(each)]}
        for number, each in enumerate(requests)
    ]
    return {"devices": {"requests": written}}


def template(namespace, *requests, name="gpu"):
    return _object("ResourceClaimTemplate", name, namespace, spec={"spec": _claim_spec(requests)})


def claim(namespace, name, *requests, got=(), node=None, request="r0", consumer="pods"):
    """`got` names devices of the node's pool."""
    results = [{"request": request, "driver": DRIVER, "pool": node, "device": each} for each in got]
    status = {"allocation": {"devices": {"results": results}}, "reservedFor": [{"resource": consumer}]}
    return _object("ResourceClaim", name, namespace, spec=_claim_spec(requests), **({"status": status} if got else {}))


def by_template(name="gpu"):
    """For a pod's spec."""
    return {"resourceClaims": [{"name": "gpu", "resourceClaimTemplateName": name}]}


def by_claim(name):
    return {"resourceClaims": [{"name": "gpu", "resourceClaimName": name}]}


def read(obj):
    """The record of a dump's object."""
    source = KINDS[obj["kind"]]
    return source.reader(msgspec.convert(obj, source.object_type))
