"""The locks in requirements/ say what pyproject.toml asks for. `make lock` renews them."""

import re
import sys
import tomllib
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.localcluster.cluster import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LOCKS = {name: (ROOT / "requirements" / f"{name}.txt").read_text() for name in ("image", "test")}


def applying(lines, extra=""):
    return [each for each in map(Requirement, lines) if not each.marker or each.marker.evaluate({"extra": extra})]


def pins(lock):
    """The version of each package, for this Python and platform."""
    pinned = applying(re.findall(r"^\w[^\\\n]*", lock, re.MULTILINE))
    return {canonicalize_name(each.name): str(each.specifier).removeprefix("==") for each in pinned}


def faults(wanted, pinned):
    """Follows the requirements down through the installed packages."""
    found, seen, queue = [], set(), applying(wanted)
    while queue:
        requirement = queue.pop()
        name = canonicalize_name(requirement.name)
        if name == "fairshare":
            queue += applying(line for extra in requirement.extras for line in PROJECT["optional-dependencies"][extra])
        elif name not in pinned or not requirement.specifier.contains(pinned[name], prereleases=True):
            found.append(f"{requirement} is locked at {pinned.get(name)}")
        else:
            for extra in ("", *requirement.extras):
                if (name, extra) not in seen:
                    seen.add((name, extra))
                    queue += applying(metadata.requires(name) or (), extra)
    return found


@pytest.mark.parametrize(("lock", "more"), [("image", ["fairshare[cel]"]), ("test", ["fairshare[test]"])])
def test_the_lock_satisfies_the_project(lock, more):
    assert not faults(PROJECT["dependencies"] + more, pins(LOCKS[lock])), "run `make lock`"


def test_a_stale_lock_would_be_noticed():
    pinned = pins(LOCKS["image"])
    assert faults(["numpy>=99"], pinned)
    assert faults(["fairshare[plot]"], pinned)
    del pinned["markupsafe"]
    assert faults(["jinja2"], pinned)


def test_the_tests_run_on_the_versions_that_the_image_ships():
    assert pins(LOCKS["image"]).items() <= pins(LOCKS["test"]).items(), "run `make lock`"


@pytest.mark.parametrize("lock", LOCKS)
def test_the_lock_names_no_index(lock):
    assert not re.search(r"://|^-", LOCKS[lock], re.MULTILINE)


def test_the_source_imports_only_what_the_project_declares():
    """The tests' own packages would hide a missing one."""
    source = "".join(path.read_text() for path in (ROOT / "operator").rglob("*.py"))
    imported = set(re.findall(r"^(?:from (\w+)\S* import|import (\w+)\S*(?: as \w+)?$)", source, re.MULTILINE))
    modules = {"".join(names) for names in imported} - {*sys.stdlib_module_names, "fairshare"}
    declared = {Requirement(line).name for line in PROJECT["dependencies"] + PROJECT["optional-dependencies"]["plot"]}
    providers = metadata.packages_distributions()
    assert {"numpy", "kopf"} <= modules
    assert not {module for module in modules if declared.isdisjoint(map(canonicalize_name, providers[module]))}
