"""The proxy that the environment names for a URL, by Go's rules, which are kubectl's.

Python's own rules know no CIDR, prefer the lower-case variables, and match ports and leading dots differently.
"""

import ipaddress
import os
from contextlib import suppress
from urllib.parse import urlsplit


def proxy_for(address: str) -> str | None:
    url = urlsplit(address)
    host, port = url.hostname or "", url.port or (443 if url.scheme == "https" else 80)
    exempt = ["127.0.0.0/8", "::1", *_variable("no_proxy").lower().split(",")]
    proxy = _variable(f"{url.scheme}_proxy")
    if not proxy or host == "localhost" or any(_matches(rule.strip(), host, port) for rule in exempt):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _variable(name: str) -> str:
    return os.environ.get(name.upper()) or os.environ.get(name, "")


def _matches(rule: str, host: str, port: int) -> bool:
    if rule == "*":
        return True
    name, colon, its_port = rule.rpartition(":")
    if colon and (":" not in name or name.endswith("]")):  # else the colons are those of an IPv6 address
        if its_port not in ("", str(port)):
            return False
        rule = name.strip("[]")
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        rule = rule.removeprefix("*") if rule.startswith("*.") else rule
        return bool(rule) and (host == rule or host.endswith(rule if rule.startswith(".") else f".{rule}"))
    with suppress(ValueError):
        return address in ipaddress.ip_network(rule, strict=False)
    return False
