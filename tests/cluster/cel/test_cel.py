import json
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairshare.cluster.cel import selectors
from fairshare.cluster.cel.cost import MOST_COST, cost_of
from fairshare.cluster.dra.listing import Listing
from tests.cluster.cel import examples
from tests.cluster.dra import objects as dra
from tests.dumps import node, pods
from tests.localcluster.cluster import ROOT

ATTRIBUTES = {
    "productName": {"string": "NVIDIA H100 80GB HBM3"},
    "type": {"string": "gpu"},
    "index": {"int": 3},
    "ecc": {"bool": True},
    "links": {"strings": ["nvlink", "pcie"]},
    "cudaComputeCapability": {"version": "9.0.0"},
    "driverVersion": {"version": "580.10.1-rc.2+build"},
    "uuid": {"string": "GPU-1"},
    "boardId": {"string": "0a1b2c3d-0000-1111"},
    "resource.kubernetes.io/pcieRoot": {"string": "pci0000:00"},
}
TRAITS = dra.read(dra.resource_slice("n", [dra.device("d", "", attributes=ATTRIBUTES)])).devices[0].traits
HAS, MEMORY = f"device.attributes['{dra.DRIVER}']", f"device.capacity['{dra.DRIVER}'].memory"
TEN = str(list(range(10)))


@pytest.mark.parametrize(
    ("expression", "verdict"),
    [
        (f"device.driver == '{dra.DRIVER}' && {HAS}.type == 'gpu'", True),
        (f"{HAS}.productName.lowerAscii().matches('^.*h100.*$')", True),
        (rf"{HAS}.productName.matches(r'A\d{{3}}\b')", False),
        (f"{HAS}['productName'].split(' ')[1] in ['H100', 'H200']", True),
        (f"{HAS}.index > 2.5 && {HAS}.ecc", True),
        (f"{HAS}.links.includes('nvlink') && {HAS}.type.includes('gpu')", True),
        (f"{HAS}.links.exists(each, each == 'xgmi')", False),
        (f"{HAS}.exists(name, name.startsWith('cuda'))", True),
        (f"cel.bind(gpu, {HAS}, gpu.ecc && gpu.type != 'mig')", True),
        (f"cel.bind(a, {HAS}, cel.bind(b, a.type, cel.bind(c, {MEMORY}, b in ['gpu', 'mig'] && c.isInteger())))", True),
        (f"{HAS}.?profile.orValue('none') == 'none'", True),
        ("device.attributes['resource.kubernetes.io'].pcieRoot == 'pci0000:00'", True),
        ("has(device.attributes['other.example.com'].type)", False),
        ("!has(device.attributes['other.example.com'].type)", True),
        ("'other.example.com' in device.attributes && device.attributes['other.example.com'].size() == 0", False),
        ("'resource.kubernetes.io' in device.attributes", True),
        (f"{HAS}.profile == '1g.10gb'", False),
        ("!device.allowMultipleAllocations", True),
        (f"{MEMORY}.compareTo(quantity('80Gi')) >= 0", True),
        (f"{MEMORY} == quantity('81920Mi')", True),
        (f"{MEMORY}.isGreaterThan(quantity('9Gi')) && {MEMORY}.isLessThan(quantity('0.1Ti'))", True),
        (f"{MEMORY}.sub(quantity('79Gi')).add(1).asInteger() == 1073741825 && {MEMORY}.isInteger()", True),
        ("isQuantity('1.5k') && !isQuantity('lots') && quantity('1500m').asApproximateFloat() == 1.5", True),
        (f"{HAS}.cudaComputeCapability.compareTo(semver('10.0.0')) >= 0", False),
        (f"{HAS}.cudaComputeCapability == semver('v9', true) && !isSemver('v9')", True),
        (f"{HAS}.driverVersion.isLessThan(semver('580.10.1')) && {HAS}.driverVersion.minor() == 10", True),
        (f"{HAS}.driverVersion.isLessThan(semver('580.10.1-rc.10'))", True),
        (f"{HAS}.uuid == 'GPU-1'", None),
        (f"has({HAS}.boardId)", None),
        (f"{MEMORY}.compareTo(semver('1.0.0')) == 0", None),
        (f"{HAS}.exists(name, {HAS}[name] == 'GPU-1')", None),
        (f"{HAS}.exists(name, value, value == 'GPU-1')", None),
        (f"{HAS}.links.indexOf('pcie') == 1 && {HAS}.links.isSorted() && {HAS}.links.min() == 'nvlink'", True),
        (f"!{HAS}.ecc.includes(false) && {HAS}.driverVersion.includes(semver('580.10.1-rc.2'))", True),
        # Kubernetes fails on these, or we do not know what it says.
        (f"string({HAS}.driverVersion).contains('580')", None),
        (f"[{HAS}.driverVersion, {HAS}.cudaComputeCapability].isSorted()", None),
        ("cel.bind(all, device.attributes, has(all[device.driver + '.'].type))", None),
        ("quantity('1.5Gi').isInteger()", None),
        ("quantity('1000m').asInteger() == 1", None),
        ("quantity('1u') == quantity('1m')", None),
        ("quantity('1.0001') == quantity('1.001')", None),
        ("isQuantity('Mi')", None),
        ("isURL('http://a b')", None),
        ("ip('::ffff:1.2.3.4').family() == 6", None),
        ("'a'.find('(') == ''", None),
        ("[1].slice(0, 0).min() == 0", None),
        ("[9223372036854775807, 1].sum() > 0", None),
        ("format.uuid().validate('').value()[0].contains('UUID')", None),
        ("1 +", None),
        ("'text'", None),
        ("'\ud800' == ''", None),
    ],
)
def test_selectors(expression, verdict):
    assert selectors.selects(expression, TRAITS) is verdict


@pytest.mark.parametrize(("expression", "picked"), examples.PICKS.items(), ids=range(len(examples.PICKS)))
def test_a_selector_picks_what_the_real_scheduler_picks(expression, picked):
    devices = dra.read(dra.resource_slice("n", examples.devices(0))).devices
    outcomes = [selectors.outcome_with(expression, each.traits, each.identifiers) for each in devices]
    assert outcomes == [str(number) in picked for number in range(len(devices))]


@pytest.mark.parametrize(
    "expression",
    [
        f"{TEN}.all(a, {TEN}.all(b, {TEN}.all(c, {TEN}.all(d, true))))",
        "cel.bind(a, 'xx', " + "cel.bind(a, a + a + a + a, " * 7 + "a == ''" + ")" * 8,
        "cel.bind(a, [1], " + "cel.bind(a, [a, a, a, a, a, a], " * 7 + "a == a" + ")" * 8,
        "'xxxxxxxxxx'" + ".replace('x', 'xxxxxxxxxx')" * 8 + " == ''",
        f"{TEN}.map(a, 'xx')" + ".map(a, a + a + a + a)" * 7 + " == []",
        r"'a'.matches('\\pL{400}')",
        r"'a'.matches('\x5cpL{400}')",
        "'a'.matches(device.driver)",
        "'a'.matches // hidden\n('a')",
        "'%.1000f'.format([1.0]) == ''",
        r"'a'.find('\\pL{400}') == ''",
        "'a'.findAll(device.driver) == []",
        "lists.range(999999).size() > 0",
        "lists.range(9999).all(a, lists.range(9999).all(b, true))",
        f"{TEN}.transformList(i, a, 'xx')" + ".transformList(i, a, a + a + a + a)" * 7 + " == []",
        "true || " * 2000 + "true",
    ],
)
def test_what_could_run_away_is_never_evaluated(expression, monkeypatch):
    monkeypatch.setattr(selectors, "_evaluate", None)
    assert selectors.selects(expression, TRAITS) is None


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.lists(
        st.sampled_from([HAS, MEMORY, TEN, ".all(a,", ".matches(", "{9", "quantity(", *"'\"\\()+,.a1 \0é"]), max_size=12
    )
)
def test_no_text_makes_an_error(parts):
    assert selectors.selects("".join(parts), TRAITS) in (True, False, None)


def evaluations_for(*objects):
    selectors._outcome.cache_clear(), selectors._evaluate.cache_clear(), selectors.outcome_with.cache_clear()
    listing = Listing(map(dra.read, objects))
    return selectors._evaluate.cache_info().misses, listing


def test_a_selector_is_evaluated_once_for_each_kind_that_it_can_tell_apart():
    def machine(number):
        listed = [dra.device(f"{number}-{index}", ("A100", "H100")[number % 2]) for index in range(8)]
        for index, each in enumerate(listed):
            each["attributes"]["index"] = {"int": index}
        return node(f"n{number}"), dra.resource_slice(f"n{number}", listed)

    cluster = [dra.device_class(), *(each for number in range(50) for each in machine(number))]
    evaluations, _ = evaluations_for(
        *cluster, dra.template("a", dra.option("H100")), *pods("a", 50, **dra.by_template())
    )
    assert evaluations == 1 + 2  # the class's, and the claim's for each model


def test_one_pod_has_one_budget_for_all_its_selectors():
    expressions = [f"{TEN}.all(a, {TEN}.all(b, a + b != {number}))" for number in range(100, 132)]
    request = dra.option(selectors=[{"cel": {"expression": each}} for each in expressions])
    cluster = dra.device_class(where=None), node("n"), dra.resource_slice("n", dra.devices(1, "H100"))
    evaluations, listing = evaluations_for(*cluster, dra.template("a", request), *pods("a", 1, **dra.by_template()))
    assert 0 < evaluations == MOST_COST // cost_of(expressions[0]) < 32
    assert ["too costly" in each.message for each in listing.complaints.values()] == [True]


def test_without_the_library_only_devices_are_missing_and_a_warning_says_so():
    def plan(dump):
        code = "import runpy, sys; sys.modules['cel_expr_python'] = None; runpy.run_module('fairshare', {}, '__main__')"
        command = [sys.executable, "-c", code, "plan", "-f", ROOT / "examples" / dump, "-o", "json"]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)

    with_claims = plan("claims-dump.yaml")
    assert [each["name"] for each in with_claims["namespaces"]] == ["team-a", "team-b"]
    assert "pip install cel-expr-python" in with_claims["warnings"][0]
    assert plan("dump.yaml")["warnings"] == []


def test_the_library_is_not_loaded_without_a_selector():
    code = "import sys, fairshare.cluster.dra.resolver; sys.exit('cel_expr_python' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
