"""IP addresses and CIDRs. Each is the bytes of its canonical text, so that `==` and `string()` work."""

import re
from collections.abc import Callable
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

from fairshare.cluster.cel.values import succeeds

_Address = IPv4Address | IPv6Address


def _address(text: str) -> _Address:
    address = ip_address(text)
    if isinstance(address, IPv6Address) and (address.scope_id or address.ipv4_mapped):
        raise ValueError("Kubernetes takes neither a zone nor an IPv4-mapped address")
    return address


def _ip(text: str) -> bytes:
    return str(_address(text)).encode()


def _cidr(text: str) -> bytes:
    written, _, length = text.partition("/")
    address = _address(written)
    if not re.fullmatch(r"0|[1-9][0-9]{0,2}", length) or int(length) > address.max_prefixlen:
        raise ValueError("not a prefix length")
    return f"{address}/{length}".encode()


def _length(cidr: bytes) -> int:
    return int(cidr.partition(b"/")[2])


def _masked(cidr: bytes) -> bytes:
    return str(ip_network(cidr.decode(), strict=False)).encode()


def _contains_ip(cidr: bytes, ip: bytes) -> bool:
    return _address(ip.decode()) in ip_network(cidr.decode(), strict=False)


def _contains_cidr(cidr: bytes, other: bytes) -> bool:
    return _length(cidr) <= _length(other) and _contains_ip(cidr, other.partition(b"/")[0])


def _is_link_local_multicast(address: _Address) -> bool:
    if address.version == 4:
        return address in ip_network("224.0.0.0/24")
    return address.is_multicast and address.packed[1] % 16 == 2


def _is_global_unicast(address: _Address) -> bool:
    """As in Go, private addresses count as global unicast too."""
    special = address.is_unspecified or address.is_loopback or address.is_multicast or address.is_link_local
    return not special and str(address) != "255.255.255.255"


def _on_address(function: Callable[[_Address], object]) -> Callable[[bytes], object]:
    return lambda ip: function(_address(ip.decode()))


FUNCTIONS: dict[str, Callable[..., object]] = {
    "ip string bytes": _ip,
    "isIP string bool": succeeds(_ip),
    "ip.isCanonical string bool": lambda text: _ip(text).decode() == text,
    ".family bytes int": _on_address(lambda address: address.version),
    ".isUnspecified bytes bool": _on_address(lambda address: address.is_unspecified),
    ".isLoopback bytes bool": _on_address(lambda address: address.is_loopback),
    ".isLinkLocalUnicast bytes bool": _on_address(lambda address: address.is_link_local),
    ".isLinkLocalMulticast bytes bool": _on_address(_is_link_local_multicast),
    ".isGlobalUnicast bytes bool": _on_address(_is_global_unicast),
    "cidr string bytes": _cidr,
    "isCIDR string bool": succeeds(_cidr),
    ".ip bytes bytes": lambda cidr: bytes(cidr.partition(b"/")[0]),
    ".prefixLength bytes int": _length,
    ".masked bytes bytes": _masked,
    ".containsIP bytes bytes bool": _contains_ip,
    ".containsIP bytes string bool": lambda cidr, text: _contains_ip(cidr, _ip(text)),
    ".containsCIDR bytes bytes bool": _contains_cidr,
    ".containsCIDR bytes string bool": lambda cidr, text: _contains_cidr(cidr, _cidr(text)),
}
