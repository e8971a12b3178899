"""Brings CustomResourceDefinitions up to date. Helm installs those in `crds/` once, and never changes them."""

from pathlib import Path

import yaml

from fairshare import names
from fairshare.errors import FairshareError, InputError
from fairshare.install.timeouts import TIMEOUTS, attempts
from fairshare.kube.retrying_client import Client, Json

_PATH = "/apis/apiextensions.k8s.io/v1/customresourcedefinitions"


def read_definitions(folder: Path) -> list[Json]:
    """Reads one CRD from each YAML file. All are read first, so that a bad file means that none is applied."""
    definitions = [_read(path) for path in sorted(folder.glob("*.yaml"))]
    if not definitions:
        raise InputError(f"{folder} has no .yaml file; pass the chart's crds folder")
    return definitions


def _read(path: Path) -> Json:
    try:
        definition = yaml.safe_load(path.read_bytes())
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not one YAML document: {' '.join(str(error).split())}") from None
    match definition:
        case {"kind": "CustomResourceDefinition", "metadata": {"name": str(name)}} if name.endswith(f".{names.GROUP}"):
            return dict(definition)
    raise InputError(f"{path} is not a CustomResourceDefinition of {names.GROUP}")


async def apply_definition(client: Client, definition: Json) -> None:
    """Applies the CRD, and waits until it is Established."""
    path = f"{_PATH}/{definition['metadata']['name']}"
    await client.apply(path, definition)
    async for _ in attempts(TIMEOUTS.crd_established):
        conditions = (await client.get(path) or {}).get("status", {}).get("conditions") or ()
        if any(each["type"] == "Established" and each["status"] == "True" for each in conditions):
            return
    raise FairshareError(f"{path} is not served; read its conditions with `kubectl describe crd`")
