"""Selectors with the functions that Kubernetes offers, and which of four devices each picks.

`test_cel.py` holds fairshare to this table, and `tests/e2e/test_claims.py` holds the real scheduler to it.
"""

from tests.cluster.dra.objects import DRIVER

HAS, MEMORY = f"device.attributes['{DRIVER}']", f"device.capacity['{DRIVER}'].memory"
_ATTRIBUTES = {
    ("product", "string"): ["NVIDIA H100 80GB HBM3", "NVIDIA A100-SXM4-40GB", "Tesla T4", "é"],
    ("index", "int"): [0, 1, 2, 3],
    ("firmware", "version"): ["580.10.1", "580.10.1-rc.2+build", "9.0.0", "10.0.0"],
    ("uuid", "string"): ["0a1b2c3d-0000-1111-2222-333344445555", "GPU-1", "0A1B2C3D000011112222333344445555", ""],
    ("ipv4", "string"): ["10.1.2.3/24", "10.2.0.1/16", "169.254.0.9/32", "2001:DB8::1/64"],
    ("address", "string"): ["192.168.0.1", "127.0.0.1", "fe80::1", "ff02::1"],
    ("link", "string"): ["https://example.com:80/a%20b?k=1&k=2&e=", "http://[::1]/", "/path", "../relative"],
    ("name", "string"): ["gpu-0", "0-gpu-", "example.com/Gpu_0", "a.b"],
    ("written", "string"): ["-1.5Gi", "1.02.3", "v1.2", "1.2.3-01"],
    ("day", "string"): ["2024-02-29", "2023-02-29", "2024-01-01T23:59:59.5+01:00", "2024-01-01T24:00:00Z"],
}


def devices(copy):
    def device(number):
        attributes = {name: {kind: values[number]} for (name, kind), values in _ATTRIBUTES.items()}
        attributes |= {"copy": {"int": copy}} | ({"other.example.com/fast": {"bool": True}} if number == 1 else {})
        memory = {"memory": {"value": ["80Gi", "40Gi", "16G", "1500m"][number]}}
        return {"name": f"d{copy}-{number}", "attributes": attributes, "capacity": memory}

    return [device(number) for number in range(4)]


def _valid(name, attribute):
    return f"!format.{name}().validate({HAS}.{attribute}).hasValue()"


PICKS = {
    # Regular expressions
    f"{HAS}.product.find('[A-Z]([0-9])+') == 'H100'": "0",
    f"{HAS}.product.find('[[:digit:]]+GB') == ''": "23",
    f"{HAS}.product.findAll('[0-9]+') == ['100', '4', '40']": "1",
    f"{HAS}.product.findAll('[0-9]+', 2).size() == 2 && 'ab'.findAll('.', 0) == []": "01",
    f"{HAS}.product.findAll('x*').size() == 2 && 'abxc'.findAll('x*') == ['', '', 'x', '']": "3",
    # Lists
    f"[1, int({HAS}.index), 2].isSorted() && [false, true].isSorted()": "12",
    f"[int({HAS}.index), 2].sum() == 3 && [0.5, 0.25].sum() == 0.75": "1",
    f"[int({HAS}.index), 2].min() == 2": "23",
    f"[int({HAS}.index), 1].max() == 1 && [1u, 2u].max() == 2u": "01",
    f"[3, 1, 3].indexOf(int({HAS}.index)) == -1": "02",
    f"[3, 1, 3].lastIndexOf(int({HAS}.index)) == 2": "3",
    f"[2, int({HAS}.index)].sort()[0] == 2 && [1, 2, 3].slice(1, 3).reverse() == [3, 2]": "23",
    f"[[1], [int({HAS}.index)]].flatten().distinct().size() == 1": "1",
    f"{HAS}.index in lists.range(2) && [1, 2].sortBy(each, -each) == [2, 1]": "01",
    f"[5, 6].transformList(place, each, place + each)[1] == 4 + {HAS}.index": "3",
    f"[1, 3].exists(place, each, each == {HAS}.index) && [1, 2].last().value() == 2": "13",
    f"sets.intersects([int({HAS}.index)], [0, 3]) && sets.contains([1, 2], [2])": "03",
    # Strings
    f"string({HAS}.product).indexOf('100') == 8 && 'héllo'.indexOf('l', 3) == 3 && 'a'.indexOf('') == 0": "01",
    f"string({HAS}.product).lastIndexOf('T') == 6 && 'abab'.lastIndexOf('ab', 1) == 0": "2",
    f"{HAS}.product.upperAscii().substring(0, 1) == 'T' && ' a '.trim().charAt(0) == 'a'": "2",
    f"{HAS}.index == 0 && '.indexOf('.size() == 9 && r'device.capacity['.size() == 16 // validate(": "0",
    # Domains that a device lacks
    "'other.example.com' in device.attributes || has(device.attributes['other.example.com'].slow)": "1",
    "device.attributes[?'other.example.com'].hasValue() && !has(device.attributes.none.fast)": "0123",
    "device.attributes.size() == 1 && !has(device.attributes['other.example.com'].fast)": "023",
    # Identifiers
    f"{HAS}.uuid == 'GPU-1'": "1",
    f"{HAS}['uu' + 'id'] == 'GPU-1'": "1",
    # Addresses
    f"cidr('10.0.0.0/8').containsCIDR(string({HAS}.ipv4)) && !cidr('::/9').containsCIDR(cidr('::/8'))": "01",
    f"cidr({HAS}.ipv4).containsIP('10.1.2.200') || cidr({HAS}.ipv4).containsIP(ip('2001:db8::2'))": "03",
    f"cidr({HAS}.ipv4).masked() == cidr({HAS}.ipv4) || string(cidr({HAS}.ipv4).masked()) == '2001:db8::/64'": "23",
    f"cidr({HAS}.ipv4).ip().isGlobalUnicast() && cidr({HAS}.ipv4).prefixLength() > 16": "03",
    f"ip({HAS}.address).family() == 4 && !ip({HAS}.address).isLoopback() && ip('::').isUnspecified()": "0",
    f"ip({HAS}.address).isLinkLocalUnicast() && string(ip('0:0::1')) == '::1'": "2",
    f"ip({HAS}.address).isLinkLocalMulticast() && ip('224.0.0.1').isLinkLocalMulticast()": "3",
    f"ip.isCanonical({HAS}.address) && !ip.isCanonical('2001:DB8::1') && isIP({HAS}.address)": "0123",
    "!isIP('01.2.3.4') && !isIP('fe80::1%eth0') && !isIP('::ffff:1.2.3.4') && !isIP('1.2.3.4/8')": "0123",
    f"isCIDR({HAS}.ipv4) && !isCIDR({HAS}.address) && !isCIDR('1.2.3.4/33') && !isCIDR('1.2.3.4/08')": "0123",
    # URLs
    f"isURL({HAS}.link)": "012",
    f"isURL({HAS}.link) && url({HAS}.link).getHostname() == '::1' && url({HAS}.link).getHost() == '[::1]'": "1",
    f"isURL({HAS}.link) && url({HAS}.link).getScheme() == 'https' && url({HAS}.link).getPort() == '80'": "0",
    f"isURL({HAS}.link) && url({HAS}.link).getEscapedPath() in ['/a%20b', '/path']": "02",
    f"isURL({HAS}.link) && url({HAS}.link).getQuery() == {{'k': ['1', '2'], 'e': ['']}}": "0",
    # Formats
    _valid("dns1123Label", "name"): "0",
    _valid("dns1123LabelPrefix", "name"): "01",
    _valid("dns1035LabelPrefix", "name") + " && format.dns1035Label().validate('0a').hasValue()": "0",
    _valid("dns1123Subdomain", "name") + " && " + _valid("dns1123SubdomainPrefix", "name"): "03",
    _valid("qualifiedName", "name"): "023",
    _valid("labelValue", "name") + " && !format.labelValue().validate('').hasValue()": "03",
    _valid("uuid", "uuid"): "02",
    _valid("byte", "uuid"): "2",
    _valid("uri", "link"): "012",
    _valid("date", "day"): "0",
    _valid("datetime", "day"): "2",
    f"!format.named('date').value().validate({HAS}.day).hasValue() && !format.named('none').hasValue()": "0",
    # Quantities and versions
    f"{MEMORY}.isGreaterThan(quantity('15Gi')) && sign({MEMORY}.sub(quantity('1Ti'))) == -1": "01",
    f"{MEMORY}.isInteger() && {MEMORY}.add(quantity('1k')).asInteger() < 17000000000": "2",
    f"{MEMORY} == quantity('1.5') || {MEMORY} == quantity('16e9')": "23",
    f"isQuantity({HAS}.written) && quantity({HAS}.written).isLessThan(quantity('-1Gi')) && !isQuantity(' 1')": "0",
    f"{HAS}.firmware.isLessThan(semver('580.10.1')) && {HAS}.firmware.major() > 9": "13",
    f"!isSemver({HAS}.written) && isSemver({HAS}.written, true) && !isSemver('1.2-rc', true)": "12",
    f"{HAS}.firmware == semver('v09', true) && !isSemver('1.2.3-a_b') && !isSemver('1.2.3-a..b')": "2",
}
