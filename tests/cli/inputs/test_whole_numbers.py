import json

import pytest
import yaml
from msgspec import inspect

from fairshare.cli.inputs.dumps import read_dumps
from fairshare.cli.inputs.reading import KINDS
from fairshare.cli.main import main
from fairshare.errors import InputError
from tests.dumps import namespace, node, pods

NUMBER = "NUMBER"
BARE_IN_JSON = ["2e1", "2e+01", "2.0E+1", "20.0", "200e-1"]
SPELLINGS = [*BARE_IN_JSON, "+20", "20.", ".2e2", '"20"', '"2e+01"']
SPREAD = {"topologyKey": "zone", "labelSelector": {}, "maxSkew": NUMBER, "minDomains": NUMBER}
TEMPLATE = {"spec": {"containers": [{"resources": {"requests": {"cpu": NUMBER}}}]}}


def named(kind, **parts):
    return {"kind": kind, "metadata": {"name": "x", "namespace": "a"}, **parts}


# Each record shows every number of its object.
OBJECTS = [
    named("Node", status={"allocatable": {"pods": NUMBER}}),
    named(
        "Pod",
        spec={
            "priority": NUMBER,
            "containers": [{"ports": [{"hostPort": NUMBER}]}],
            "topologySpreadConstraints": [SPREAD],
        },
    ),
    named("ReplicaSet", spec={"replicas": NUMBER, "template": TEMPLATE}),
    named(
        "StatefulSet",
        spec={"replicas": 99, "template": TEMPLATE},
        status={"replicas": NUMBER, "readyReplicas": NUMBER},
    ),
    named("Job", spec={"parallelism": NUMBER, "completions": NUMBER, "template": TEMPLATE}),
    named(
        "Job",
        spec={"parallelism": 99, "completions": 99, "podReplacementPolicy": "Failed", "template": TEMPLATE},
        status={"active": NUMBER, "succeeded": NUMBER, "terminating": NUMBER},
    ),
]


def as_yaml(data, spelling):
    return yaml.safe_dump(data).replace(NUMBER, spelling)


def as_json(data, spelling):
    return json.dumps(data).replace(f'"{NUMBER}"', spelling)


CASES = [(as_yaml, each) for each in [*SPELLINGS, "!!float 20"]] + [(as_json, each) for each in [*BARE_IN_JSON, '"20"']]


@pytest.mark.parametrize(("write", "spelling"), CASES)
def test_every_spelling_in_every_field_of_a_dump(tmp_path, write, spelling):
    def read(item, spelling):
        (tmp_path / "dump").write_text(write(item, spelling))
        return read_dumps([str(tmp_path / "dump")])

    for item in OBJECTS:
        reading = read(item, spelling)
        assert (len(reading.records), reading.warnings) == (1, [])
        assert repr(reading) == repr(read(item, "20"))  # since 20.0 == 20


@pytest.mark.parametrize(("write", "spelling"), [*CASES, (as_yaml, "020"), (as_yaml, "2_0")])
def test_every_spelling_in_a_problem(tmp_path, capsys, write, spelling):
    problem = {
        "pools": [{"name": "s", "count": NUMBER, "capacity": {"cpu": NUMBER}}],
        "tenants": [
            {"name": "few", "workloads": [{"name": "w", "request": {"cpu": 1}, "max": NUMBER}]},
            {"name": "rest", "workloads": [{"name": "w", "request": {"cpu": 1}}]},
        ],
    }
    (tmp_path / "problem").write_text(write(problem, spelling))
    assert main(["solve", str(tmp_path / "problem"), "-o", "json"]) == 0
    assert [each["tasks"] for each in json.loads(capsys.readouterr().out)["allocations"]] == pytest.approx([20, 380])


def test_a_priority_with_an_exponent_changes_no_answer(tmp_path, capsys):
    items = [node("n"), namespace("a"), *pods("a", 9, priority=7), *pods("a", 1, "urgent", priority=NUMBER)]

    def outputs(spelling):
        (tmp_path / "dump").write_text(as_yaml(items, spelling))
        for command in (["plan"], ["status"], ["explain", "urgent-0"]):
            assert main([*command, "-f", str(tmp_path / "dump"), "-o", "json"]) == 0
            yield json.loads(capsys.readouterr().out) | {"start": None}  # a start is read off the clock

    assert list(outputs("1e+09")) == list(outputs("1000000000"))
    assert [report["warnings"] for report in outputs("1e+09")] == [[]] * 3
    assert read_dumps([str(tmp_path / "dump")]).records[-1].priority == 10**9


def test_text_that_looks_like_a_number_stays_beside_a_number_with_an_exponent(tmp_path):
    (pod,) = pods("a", 1, priority=1e9, nodeName="0x10")
    pod["metadata"] |= {"name": "007", "labels": {"hash": "1e3"}}
    (tmp_path / "dump").write_text(json.dumps(pod))
    (record,) = read_dumps([str(tmp_path / "dump")]).records
    assert (record.name, record.node, record.labels) == ("007", "0x10", (("hash", "1e3"),))


@pytest.mark.parametrize("spelling", ["1.5", "1e-1", "1,000", ".inf", "true", "010", "0x10"])
def test_what_is_not_surely_a_whole_number_is_refused(tmp_path, spelling):
    (tmp_path / "dump").write_text(as_yaml([namespace("a"), *pods("a", 1, priority=NUMBER)], spelling))
    with pytest.raises(InputError, match=r"`spec\.priority`; write a whole number"):
        read_dumps([str(tmp_path / "dump")])


def test_no_count_is_declared_as_a_float():
    """It would take 1.5. Only quantities and text may be floats."""

    def floats(name, wanted):
        options = wanted.types if isinstance(wanted, inspect.UnionType) else [wanted]
        kinds = set(map(type, options))
        if inspect.FloatType in kinds and inspect.StrType not in kinds:
            yield name
        for option in options:
            for field in getattr(option, "fields", ()):
                yield from floats(field.name, field.type)
            if isinstance(option, inspect.ListType):
                yield from floats(name, option.item_type)

    assert [name for kind, each in KINDS.items() for name in floats(kind, inspect.type_info(each.object_type))] == []
