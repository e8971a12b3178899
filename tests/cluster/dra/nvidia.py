"""ResourceSlices laid out as NVIDIA's DRA driver publishes them, for H100s of 80 GB.

The driver has no device that allows multiple allocations, so `shared` is its whole GPU with that field added.
"""

import uuid

from tests.cluster.dra import objects as dra

DRIVER = "gpu.nvidia.com"
WHOLES = f"{DRIVER}/whole-devices"
SLICES = "mig.nvidia.com.deviceclass.resource.k8s.io/devices"
MODEL = "NVIDIA-H100-80GB-HBM3"

# By profile: its ID, multiprocessors, copy engines, decoders, MiB, memory slices, and where those may start.
PROFILES = {
    "1g.10gb": (19, 16, 1, 1, 9984, 1, range(7)),
    "1g.10gb+me": (20, 16, 1, 1, 9984, 1, range(7)),
    "1g.20gb": (15, 26, 1, 1, 20096, 2, (0, 2, 4, 6)),
    "2g.20gb": (14, 32, 2, 2, 20096, 2, (0, 2, 4)),
    "3g.40gb": (9, 60, 3, 3, 40448, 4, (0, 4)),
    "4g.40gb": (5, 64, 4, 4, 40448, 4, (0,)),
    "7g.80gb": (0, 132, 8, 7, 81152, 8, (0,)),
}
_COUNTERS = {"copyEngines": "copy-engines", "jpegEngines": "jpeg-engines", "ofaEngines": "ofa-engines"}


def classes(extended="nvidia.com/gpu"):
    def of_type(name):
        return f"device.driver == '{DRIVER}' && device.attributes['{DRIVER}'].type == '{name}'"

    named = {"extendedResourceName": extended} if extended else {}
    return [dra.device_class(DRIVER, of_type("gpu"), **named), dra.device_class("mig.nvidia.com", of_type("mig"))]


def _attributes(minor, kind, **more):
    identity = "uuid" if kind == "gpu" else "parentUUID"
    texts = {"type": kind, identity: f"GPU-{uuid.uuid5(uuid.NAMESPACE_OID, str(minor))}", "brand": "Nvidia"} | more
    texts |= {"productName": MODEL.replace("-", " "), "architecture": "Hopper"}
    texts["resource.kubernetes.io/pciBusID"] = f"0000:{0x18 + minor:02x}:00.0"
    versions = {"cudaComputeCapability": "9.0.0", "driverVersion": "580.82.7", "cudaDriverVersion": "13.0.0"}
    return {k: {"string": v} for k, v in texts.items()} | {k: {"version": v} for k, v in versions.items()}


def _capacity(profile):
    _, multiprocessors, copies, decoders, memory, size, _ = PROFILES[profile]
    amounts = {"multiprocessors": multiprocessors, "copyEngines": copies, "decoders": decoders, "encoders": 0}
    amounts |= {"jpegEngines": decoders, "ofaEngines": int(size == 8 or "+me" in profile), "memory": f"{memory}Mi"}
    return {name: {"value": str(amount)} for name, amount in amounts.items()}


def _counters(profile, start):
    slices = {f"memory-slice-{n}": {"value": "1"} for n in range(start, start + PROFILES[profile][5])}
    return {_COUNTERS.get(name, name): amount for name, amount in _capacity(profile).items()} | slices


def name_of(minor, profile, start):
    return f"gpu-{minor}-mig-{profile.replace('.', '').replace('+', '-')}-{PROFILES[profile][0]}-{start}"


def whole(minor):
    return {"name": f"gpu-{minor}", "attributes": _attributes(minor, "gpu"), "capacity": {"memory": {"value": "80Gi"}}}


def shared(minor, memory="80Gi", **policy):
    capacity = {"memory": {"value": memory} | ({"requestPolicy": policy} if policy else {})}
    return whole(minor) | {"allowMultipleAllocations": True, "capacity": capacity}


def static(minor, profile, start):
    """A slice that an admin has made. It consumes no counters."""
    attributes = _attributes(minor, "mig", profile=profile)
    return {"name": name_of(minor, profile, start), "attributes": attributes, "capacity": _capacity(profile)}


def _dynamic(minor):
    def consuming(profile, start):
        return {"consumesCounters": [{"counterSet": f"gpu-{minor}-counter-set", "counters": _counters(profile, start)}]}

    slices = [static(minor, name, at) | consuming(name, at) for name, each in PROFILES.items() for at in each[6]]
    full = whole(minor) | {"capacity": _capacity("7g.80gb")} | consuming("7g.80gb", 0)
    return sorted([full, *slices], key=lambda device: device["name"])


def slices(node, dynamic=0, others=()):
    """The counters have a slice of their own, and so has each GPU that is cut on demand."""
    sets = [{"name": f"gpu-{minor}-counter-set", "counters": _counters("7g.80gb", 0)} for minor in range(dynamic)]
    specs = [(None, {"sharedCounters": sets})] * bool(sets) + [(_dynamic(minor), {}) for minor in range(dynamic)]
    specs += [(list(others), {})] * bool(others)
    return [
        dra.resource_slice(node, listed, f"{node}-{number}", of=len(specs), driver=DRIVER, **more)
        for number, (listed, more) in enumerate(specs)
    ]


def mig(*profiles, count=1):
    where = f"device.attributes['{DRIVER}'].profile in {list(profiles)}" if profiles else None
    return dra.option(of="mig.nvidia.com", where=where, count=count)


def gpu(count=1):
    return dra.option(of=DRIVER, where="!device.allowMultipleAllocations", count=count)


def memory(amount):
    asked = {"capacity": {"requests": {"memory": amount}}} if amount else {}
    return dra.option(of=DRIVER, where="device.allowMultipleAllocations", **asked)


def claim(namespace, name, request, node, got):
    """`got` has each device's name, with the memory consumed if it is a shared one."""
    made = dra.claim(namespace, name, request, node=node, got=list(got))
    for result in made["status"]["allocation"]["devices"]["results"]:
        consumed = got[result["device"]]
        result |= {"driver": DRIVER} | ({"consumedCapacity": {"memory": consumed}} if consumed else {})
    return made
