import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairshare.cluster.matching.node_filters import allows, fits, why_not
from fairshare.cluster.records import Node, Placement, Requirement, Taint, Toleration

NODE = Node("n1", {}, {"gpu": "a100", "cores": "8"})
TAINTED = Node("n2", {}, taints=(Taint("tier", "5", "NoSchedule"),))
REQUIREMENTS = {
    Requirement("gpu", "In", ("a100", "h100")): True,
    Requirement("gpu", "In", ("h100",)): False,
    Requirement("zone", "In", ("",)): False,
    Requirement("gpu", "NotIn", ("a100",)): False,
    Requirement("zone", "NotIn", ("a",)): True,
    Requirement("gpu", "Exists"): True,
    Requirement("zone", "Exists"): False,
    Requirement("gpu", "DoesNotExist"): False,
    Requirement("zone", "DoesNotExist"): True,
    Requirement("cores", "Gt", ("7",)): True,
    Requirement("cores", "Gt", ("8",)): False,
    Requirement("cores", "Lt", ("10",)): True,
    Requirement("cores", "Lt", ("1_0",)): False,
    Requirement("gpu", "Gt", ("1",)): False,
    Requirement("cores", "Near", ("9",)): False,
    Requirement("metadata.name", "In", ("n1",), is_field=True): True,
    Requirement("metadata.name", "NotIn", ("n1",), is_field=True): False,
    Requirement("metadata.name", "In", ("n1",)): False,
}


@pytest.mark.parametrize(("requirement", "met"), REQUIREMENTS.items())
def test_operators(requirement, met):
    assert allows(Placement(terms=((requirement,),)), NODE) is met


@settings(derandomize=True, deadline=None)
@given(st.lists(st.lists(st.sampled_from(list(REQUIREMENTS)), max_size=3), max_size=3), st.sampled_from(["a100", "t4"]))
def test_the_selector_and_all_of_any_one_term_must_hold(terms, model):
    placement = Placement((("gpu", model),), tuple(map(tuple, terms)))
    expected = model == "a100" and (not terms or any(term and all(map(REQUIREMENTS.get, term)) for term in terms))
    assert allows(placement, NODE) == expected == (why_not(placement, NODE) is None)


@pytest.mark.parametrize(
    ("toleration", "tolerated"),
    [
        (("tier", "Equal", "5", "NoSchedule"), True),
        (("tier", "Equal", "5", ""), True),
        (("tier", "Equal", "6", ""), False),
        (("tier", "Exists", "", "NoExecute"), False),
        (("other", "Exists", "", ""), False),
        (("", "Exists", "", ""), True),
        (("tier", "Gt", "4", ""), True),
        (("tier", "Lt", "4", ""), False),
    ],
)
def test_tolerations(toleration, tolerated):
    placement = Placement(tolerations=(Toleration(*toleration),))
    assert allows(placement, TAINTED) == tolerated == (why_not(placement, TAINTED) is None)


def test_reasons():
    assert why_not(Placement((("gpu", "t4"),)), NODE) == "it needs the label gpu=t4"
    assert why_not(Placement(), TAINTED) == "it does not tolerate the taint tier=5:NoSchedule"
    terms = ((Requirement("gpu", "Exists"), Requirement("gpu", "In", ("h100", "t4"))), (Requirement("zone", "Exists"),))
    assert why_not(Placement(terms=terms), NODE) == "its node affinity needs gpu to be h100 or t4, or the label zone"


def test_fits():
    request = (("cpu", 2), ("pods", 1))
    assert fits(request, {"cpu": 2, "pods": 1})
    assert not fits(request, {"cpu": 1, "pods": 1})
    assert not fits(request, {"cpu": 2})
