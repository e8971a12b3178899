import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairshare.cluster.objects.quantity import MAX_AMOUNT, format_amount, format_rounded, in_base_units, parse_amount
from fairshare.errors import InputError


@pytest.mark.parametrize(
    ("resource", "value", "amount"),
    [
        ("cpu", "100m", 100),
        ("cpu", 0.1, 100),
        ("cpu", 2, 2000),
        ("cpu", "1.1", 1100),
        ("cpu", ".5", 500),
        ("cpu", "+5.", 5000),
        ("cpu", "1n", 1),
        ("cpu", "1500u", 2),
        ("cpu", "1e-999999999", 1),
        ("memory", "1k", 1000),
        ("memory", "1e3", 1000),
        ("memory", "1E3", 1000),
        ("memory", "1E", 10**18),
        ("memory", "1Ei", 2**60),
        ("memory", "0.5Gi", 2**29),
        ("memory", "1.1Ki", 1127),
        ("memory", "100m", 1),
        ("memory", "9007199254740993", 2**53 + 1),
        ("memory", "1e999999999", MAX_AMOUNT),
        ("memory", "1e4294967299", 1000),
        ("memory", "1e+" + "0" * 5000 + "3", 1000),
        ("memory", "0e999999999999", 0),
        ("nvidia.com/gpu", "0", 0),
    ],
)
def test_spellings(resource, value, amount):
    assert parse_amount(resource, value) == amount


@pytest.mark.parametrize("value", ["", "1GB", "1K", "1 Gi", "Gi", "1e", "1_000", "\u0661", "-1", True, float("inf")])
def test_wrong_quantities_name_the_resource(value):
    parse_amount("memory", 1)  # True equals 1, and must not be answered from the cache
    with pytest.raises(InputError, match=r"^memory: "):
        parse_amount("memory", value)


@pytest.mark.parametrize(
    ("resource", "amount", "exact", "rounded"),
    [
        ("cpu", 0, "0", "0"),
        ("cpu", 250, "250m", "250m"),
        ("cpu", 1500, "1500m", "1.5"),
        ("cpu", 7999.9999, "8", "8"),
        ("memory", 0, "0", "0"),
        ("memory", 1.5 * 2**30, "1536Mi", "1.5Gi"),
        ("memory", 4e9, "4G", "3.73Gi"),
        ("hugepages-2Mi", 2**30, "1Gi", "1Gi"),
        ("nvidia.com/gpu", 2.5, "2.5", "2.5"),
        ("nvidia.com/gpu", 1024, "1024", "1024"),
    ],
)
def test_printing(resource, amount, exact, rounded):
    assert (format_amount(resource, amount), format_rounded(resource, amount)) == (exact, rounded)


@settings(derandomize=True, deadline=None)
@given(st.sampled_from(["cpu", "memory", "pods"]), st.integers(0, 2**30), st.sampled_from([1, 1000, 1024, 2**30]))
def test_what_is_printed_reads_back(resource, count, unit):
    assert parse_amount(resource, format_amount(resource, count * unit)) == count * unit


def test_base_units():
    assert (in_base_units("cpu", 1500), in_base_units("memory", 1500)) == (1.5, 1500)
