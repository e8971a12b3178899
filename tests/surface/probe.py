"""Prints the public surface of a source tree, one fact a line: `python -m tests.surface.probe TREE RELEASE`.

PYTHONPATH must lead to the tree's source. The release's docs say which of the source's names are public.
"""

import argparse
import ast
import contextlib
import importlib
import inspect
import io
import json
import pkgutil
import re
import sys
import tempfile
import tomllib
from pathlib import Path

import yaml

import fairshare
from fairshare import allocation, errors
from fairshare.cli.main import build_parser, main
from tests.surface.samples import invocations

ENUMERATIONS = ("state", "reason", "status", "form", "name")  # JSON keys whose values scripts compare


def commands(tree):
    yield from (
        f"program {name}" for name in tomllib.loads((tree / "pyproject.toml").read_text())["project"]["scripts"]
    )
    yield from _arguments("fairshare", build_parser())


def _arguments(command, parser):
    required = [action.option_strings or action.metavar or action.dest for action in parser._actions if action.required]
    yield f"command {command} requires {required}"
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                yield from _arguments(f"{command} {name}", subparser)
            continue
        for name in action.option_strings or [action.metavar or action.dest]:
            flag = f"flag {command} {name}"
            yield flag + ("" if action.nargs == 0 else " VALUE")
            yield from (f"{flag} takes {choice}" for choice in action.choices or ())
            if isinstance(action, argparse._AppendAction):
                yield f"{flag} may be repeated"


def outputs():
    with tempfile.TemporaryDirectory() as folder:
        for label, arguments in invocations(Path(folder)):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                status = main([*map(str, arguments), "-o", "json"])
            if status == 0:
                yield from _keys(f"json {label} ", json.loads(printed.getvalue()))


def _keys(path, value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from _keys(f"{path}.{key}", inner)
            if key in ENUMERATIONS:
                yield f"{path}.{key} can be {inner}"
    elif isinstance(value, list):
        for inner in value:
            yield from _keys(f"{path}[]", inner)
    elif value is not None:
        yield f"{path} is a {({str: 'string', bool: 'boolean'}).get(type(value), 'number')}"


def chart(tree):
    folder = tree / "helm" / "fairshare"
    yield from _values("value ", yaml.safe_load((folder / "values.yaml").read_text()))
    schema = json.loads((folder / "values.schema.json").read_text())
    yield from _fields("schema ", schema, schema.get("definitions"))
    for group in yaml.safe_load((folder / "monitoring" / "alerts.yaml").read_text())["groups"]:
        yield from (f"alert {rule['alert']}" for rule in group["rules"] if "alert" in rule)
    for path in (folder / "crds").glob("*.yaml"):
        spec = yaml.safe_load(path.read_text())["spec"]
        for version in (version for version in spec["versions"] if version["served"]):
            kind = f"crd {spec['names']['plural']}.{spec['group']}/{version['name']} "
            yield f"{kind}is a {spec['scope']} {spec['names']['kind']}"
            yield from _fields(kind, version["schema"]["openAPIV3Schema"])


def _values(path, values):
    for key, inner in values.items():
        yield f"{path}.{key}"
        if isinstance(inner, dict):
            yield from _values(f"{path}.{key}", inner)


def _fields(path, schema, definitions=None):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    types = schema.get("type", [])
    yield from (f"{path} takes {each}" for each in ([types] if isinstance(types, str) else types))
    yield from (f"{path} takes {each!r}" for each in schema.get("enum", ()))
    for option in schema.get("anyOf", ()):
        yield from _fields(path, option, definitions)
    for key, inner in schema.get("properties", {}).items():
        yield from _fields(f"{path}.{key}", inner, definitions)
    for key, suffix in (("items", "[]"), ("additionalProperties", ".*")):
        if isinstance(schema.get(key), dict):
            yield from _fields(path + suffix, schema[key], definitions)


def library(release):
    documented = set(re.findall(r"\w+", (release / "docs" / "library.md").read_text()))
    public = {name: getattr(allocation, name) for name in allocation.__all__}
    for name in ("Solution", "Certificate", "Violations"):  # users read these, and never make them
        yield from [f"library {name}"] if public.pop(name, None) else []
    for name, function in public.items():
        yield from _parameters(f"library {name}", function)
    yield from [f"library errors.{name}" for name in vars(errors) if name == "InputError"]

    problem = allocation.Problem(capacity=[[4]], demand=[[1]], weight=[1])
    solution = allocation.solve(problem)
    made = (solution.certificate, allocation.violations(problem, solution.tasks), allocation.PoolAgent(problem))
    for instance in (problem, solution, *made):
        for name in documented.intersection(dir(instance)):
            member = f"library {type(instance).__name__}.{name}"
            yield member
            if inspect.ismethod(method := getattr(instance, name)):
                yield from _parameters(member, method)


def _parameters(name, function):
    parameters = inspect.signature(function).parameters.values()
    yield f"{name} requires {[each.name for each in parameters if each.default is each.empty]}"
    for position, each in enumerate(parameters):
        if each.kind is not each.POSITIONAL_ONLY:
            yield f"{name}({each.name}=)"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{name} takes {each.name} at position {position}"
        if each.default is not each.empty:
            yield f"{name}({each.name}=) defaults to {each.default!r}"


def names(tree, release):
    """The reference's annotations, metrics, label values, states and reasons that the source still spells out.

    Many show only after a fault or an eviction. The upgrade test compares what a live operator serves.
    """
    spelled = set()
    for path in (tree / "operator").rglob("*.py"):
        spelled |= {node.value for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Constant)}
    for module in pkgutil.walk_packages(fairshare.__path__, "fairshare."):  # for names that are put together
        spelled |= {value for value in vars(importlib.import_module(module.name)).values() if isinstance(value, str)}
    for name in re.findall(r"`([^`]+)`", (release / "docs" / "reference.md").read_text()):
        if {name, name.removesuffix("_total")} & spelled:
            yield f"name {name}"


if __name__ == "__main__":
    tree, release = map(Path, sys.argv[1:])
    if not Path(fairshare.__file__).is_relative_to(tree):
        sys.exit(f"fairshare was imported from {fairshare.__file__}, not from {tree}")
    facts = {*commands(tree), *outputs(), *chart(tree), *library(release), *names(tree, release)}
    print(*sorted(facts), sep="\n")
