"""Turn a pod's container into a local command. Only addresses, ports and paths change."""

import base64
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import yaml

from tests.localcluster.binaries import binary
from tests.localcluster.credentials import write_kubeconfig
from tests.localcluster.processes import LOOPBACK

TOKEN_SECONDS = 30 * 24 * 3600
IPV6 = "localcluster/ipv6"  # a pod with this annotation has ::1 for its only address


@dataclass
class Launch:
    command: list
    env: dict


def address_of(pod):
    return "::1" if IPV6 in pod["metadata"].get("annotations", {}) else LOOPBACK


def prepare(api, pod, folder, ports, fairshare_command=None, api_proxy=None):
    """Write the pod's volumes and credentials under `folder`. `ports` maps container ports to local ones."""
    (container,) = pod["spec"]["containers"]
    namespace = pod["metadata"]["namespace"]
    paths = _write_volumes(api, pod, container, folder)
    token = api.create(
        "serviceaccounts/token",
        {"spec": {"expirationSeconds": TOKEN_SECONDS}},
        namespace,
        name=pod["spec"]["serviceAccountName"],
    )["status"]["token"]
    server = api_proxy if api_proxy and container["name"] == "operator" else api.server
    kubeconfig = write_kubeconfig(folder / "kubeconfig", server, Path(api.session.verify).read_bytes(), token)
    env = {entry["name"]: _relocate(_env_value(api, pod, entry), paths) for entry in container.get("env", [])}

    def localise(word):
        word = re.sub(r"\$\((\w+)\)", lambda match: env.get(match[1], match[0]), _relocate(word, paths))
        word = re.sub(r"(?<=-address=).*", address_of(pod), word)
        return re.sub(r"(?<=-port=)\d+$", lambda match: str(ports[int(match[0])]), word)

    program, *arguments = map(localise, container["command"] + container.get("args", []))
    if program == "fairshare":
        program = fairshare_command or Path(sys.executable).parent / "fairshare"
        arguments.append(f"--kubeconfig={kubeconfig}")
    elif program == "kube-scheduler":
        program = binary(program)
        (config,) = (word.removeprefix("--config=") for word in arguments if word.startswith("--config="))
        _localise_scheduler_config(Path(config), paths, kubeconfig)
        arguments += [f"--authentication-kubeconfig={kubeconfig}", f"--authorization-kubeconfig={kubeconfig}"]
    else:
        raise ValueError(f"no local program stands in for {program!r}")
    return Launch([program, *arguments], env)


def _relocate(text, paths):
    if not paths:
        return text
    mounts = "|".join(map(re.escape, sorted(paths, key=len, reverse=True)))
    return re.sub(rf"(?<![\w/.-])({mounts})(?![\w.-])", lambda match: str(paths[match[0]]), text)


def _contents(api, resource, name, namespace):
    source = api.get(resource, name, namespace)
    if source is None:
        raise LookupError(f"{resource}/{name} does not exist")
    decode = base64.b64decode if resource == "secrets" else str.encode
    return {key: decode(value) for key, value in source.get("data", {}).items()}


def _write_volumes(api, pod, container, folder):
    namespace = pod["metadata"]["namespace"]
    volumes = {volume["name"]: volume for volume in pod["spec"].get("volumes", [])}
    paths = {}
    for mount in container.get("volumeMounts", []):
        volume = volumes[mount["name"]]
        if mount["name"].startswith("kube-api-access-"):
            continue  # the kubeconfig stands in for it
        if "secret" in volume:
            files = _contents(api, "secrets", volume["secret"]["secretName"], namespace)
        elif "configMap" in volume:
            files = _contents(api, "configmaps", volume["configMap"]["name"], namespace)
        elif "emptyDir" in volume:
            files = {}
        else:
            raise ValueError(f"volume {mount['name']} is of a kind that the local cluster lacks")
        target = paths[mount["mountPath"]] = folder / "volumes" / mount["name"]
        target.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (target / name).write_bytes(content)
    return paths


def refresh_secrets(pod, folder, secrets):
    """As a kubelet does while the pod runs. `secrets` has the data of each, by name."""
    for volume in pod["spec"].get("volumes", []):
        for name, encoded in secrets.get(volume.get("secret", {}).get("secretName"), {}).items():
            path, content = folder / "volumes" / volume["name"] / name, base64.b64decode(encoded)
            if path.exists() and path.read_bytes() != content:
                path.with_suffix(".new").write_bytes(content)
                path.with_suffix(".new").replace(path)


def _env_value(api, pod, entry):
    source = entry.get("valueFrom")
    if source is None:
        return entry.get("value", "")
    for key, resource in (("secretKeyRef", "secrets"), ("configMapKeyRef", "configmaps")):
        if key in source:
            return _contents(api, resource, source[key]["name"], pod["metadata"]["namespace"])[
                source[key]["key"]
            ].decode()
    section, field = source["fieldRef"]["fieldPath"].split(".")
    return address_of(pod) if field in ("podIP", "hostIP") else pod[section][field]


def _localise_scheduler_config(path, paths, kubeconfig):
    config = yaml.safe_load(_relocate(path.read_text(), paths))
    for extender in config.get("extenders", []):
        if urlsplit(extender["urlPrefix"]).hostname != LOOPBACK:
            raise ValueError(f"extender {extender['urlPrefix']} is not on loopback: use the cluster's own bin/helm")
    config.setdefault("clientConnection", {})["kubeconfig"] = str(kubeconfig)
    path.write_text(yaml.safe_dump(config))
