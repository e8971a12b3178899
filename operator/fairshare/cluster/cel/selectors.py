"""Evaluates CEL device selectors as kube-scheduler does.

The CEL library is imported only when first needed. It is optional, because it is not built for Alpine or for the newest
Python. Without it, no selector can be evaluated.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cache, lru_cache
from importlib.util import find_spec
from typing import Any

from msgspec.structs import replace

from fairshare.cluster.cel.cost import MOST_COST, cost_of, words_in
from fairshare.cluster.cel.functions import FUNCTIONS
from fairshare.cluster.cel.translation import translated
from fairshare.cluster.records import Attribute, Outcome, Traits

_Named = tuple[tuple[str, Attribute], ...]

_CONFIG = """extensions: [{name: bindings}, {name: optional}, {name: strings}, {name: sets}, {name: lists},
    {name: two-var-comprehensions}]"""
# An expression with one of these may depend on attributes that it does not name.
_UNNAMED = re.compile(r"[+{\\]|\b(all|exists|exists_one|existsOne|filter|map|size)\b")
_NO_SUCH_ATTRIBUTE = re.compile(r'NOT_FOUND: Key not found in map : "\w+"')


@cache
def has_cel() -> bool:
    return find_spec("cel_expr_python") is not None


def selects(expression: str, traits: Traits) -> bool | None:
    """Whether the selector matches the device. None if we cannot evaluate it."""
    outcome = _outcome(expression, traits)
    return False if outcome == "missing" else outcome


def fails(expressions: Iterable[str], traits: Traits) -> bool:
    """Whether the selectors, tried in order, read an attribute that the device lacks.

    kube-scheduler then gives up on the pod, for every node.
    """
    outcomes = (_outcome(each, traits) for each in expressions)
    return next((each for each in outcomes if each is not True), None) == "missing"


def reads(expression: str, attribute: str) -> bool:
    """Whether the expression may read the value of the attribute, given as DOMAIN/NAME."""
    return attribute.partition("/")[2] in words_in(expression) or translated(expression).reads_any_value


@lru_cache(maxsize=65536)
def outcome_with(expression: str, traits: Traits, identifiers: _Named) -> Outcome:
    """The selector's outcome on one particular device, with its identifiers put back among its attributes."""
    attributes = tuple((dict(traits.attributes) | dict(identifiers)).items())
    return _outcome(expression, replace(traits, attributes=attributes))


@lru_cache(maxsize=65536)
def _outcome(expression: str, traits: Traits) -> Outcome:
    if expression in (known := dict(traits.outcomes)):
        return known[expression]
    return _evaluate(expression, visible(expression, traits)) if cost_of(expression) <= MOST_COST else None


def visible(expression: str, traits: Traits) -> Traits:
    """Reduces the traits to those that the expression can read.

    Devices that differ only in other traits then share one cached evaluation.
    """
    if _reads_unnamed(expression):
        return replace(traits, outcomes=())
    words = words_in(expression)

    def named(values: _Named) -> _Named:
        kept = {name: value for name, value in values if name.partition("/")[2] in words}
        # Keep a key for every domain, since the expression may test whether one exists.
        return tuple(({name.partition("/")[0] + "/": "" for name, _ in values} | kept).items())

    return Traits(traits.driver, named(traits.attributes), named(traits.capacity), traits.shareable)


@lru_cache(maxsize=4096)
def _reads_unnamed(expression: str) -> bool:
    return bool(_UNNAMED.search(expression)) or translated(expression).reads_any_value


@lru_cache(maxsize=16384)
def _evaluate(expression: str, traits: Traits) -> Outcome:
    program = _compile(expression) if has_cel() else None
    if program is None or any(value is None and reads(expression, name) for name, value in traits.attributes):
        return None
    attributes, capacity = _by_domain(traits.attributes), _by_domain(traits.capacity)
    empty: dict[str, object] = {domain: {} for domain in (traits.driver, *translated(expression).domains)}
    device = {
        "driver": traits.driver,
        "attributes": attributes,
        "attributesOrEmpty": empty | attributes,
        "capacity": capacity,
        "capacityOrEmpty": empty | capacity,
        "allowMultipleAllocations": traits.shareable,
    }
    try:
        result = program.eval(data={"device": device}).value()
    except RuntimeError:  # the evaluation hit the library's own limit on loops
        return None
    if isinstance(result, bool):
        return result
    # kube-scheduler fails on a missing attribute too. Any other error may be specific to our library, so the outcome is
    # unknown.
    return "missing" if _NO_SUCH_ATTRIBUTE.match(str(result)) else None


def _by_domain(values: _Named) -> dict[str, dict[str, object]]:
    found: dict[str, dict[str, object]] = defaultdict(dict)
    for qualified, value in values:
        domain, _, name = qualified.partition("/")
        found[domain] |= {name: list(value) if isinstance(value, tuple) else value} if name else {}
    return dict(found)


@lru_cache(maxsize=256)
def _compile(expression: str) -> Any:
    try:
        return _environment().compile(translated(expression).text)
    except (RuntimeError, TypeError):  # TypeError is raised for text that is not valid Unicode
        return None


@cache
def _environment() -> Any:
    from cel_expr_python import cel

    overloads = defaultdict(list)
    for signature, function in FUNCTIONS.items():
        name, *types = signature.split()
        *parameters, result = (getattr(cel.Type, each.upper()) for each in types)
        overloads[name.lstrip(".")].append(cel.Overload(signature, result, parameters, name[0] == ".", function))
    return cel.NewEnv(
        config=cel.NewEnvConfigFromYaml(_CONFIG),
        variables={"device": cel.Type.Map(cel.Type.STRING, cel.Type.DYN)},
        functions=[cel.FunctionDecl(name, each) for name, each in overloads.items()],
    )
