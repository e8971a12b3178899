import gzip
import io
import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from fairshare.cli.inputs.files import documents
from fairshare.cli.inputs.files.documents import read_documents
from fairshare.errors import InputError

DATA = {"name": "é", "items": [1, 2.5, None, True]}
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=8,
)


def read(content):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(content.encode() if type(content) is str else content)))
        return read_documents("-")


@pytest.mark.parametrize("text", [json.dumps(DATA, indent=1, ensure_ascii=False), yaml.dump(DATA, allow_unicode=True)])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_every_way_of_saving_reads_the_same(tmp_path, text, encoding, newline):
    for mark in ["\ufeff"] if encoding == "utf-32-le" else ["\ufeff", ""]:
        (tmp_path / "file").write_bytes((mark + text.replace("\n", newline)).encode(encoding))
        assert read_documents(str(tmp_path / "file")) == [DATA]


@pytest.mark.parametrize(
    "text",
    [
        '{"a": 1}{"a": 2}',
        '\ufeff{"a": 1}\n\ufeff{"a": 2}\n',
        "---\na: 1\n---\n# nothing\n---\na: 2\n---\n",
        '{"a": 1}\n---\n{"a": 2}',
        '\ufeff{"a": 1}\ufeff{"a": 2}',
        "\ufeffa: 1\n\ufeff---\na: 2\n",
        "{a: 1}\n---\n{a: 2}",
    ],
)
def test_several_documents(text):
    assert read(text) == [{"a": 1}, {"a": 2}]


def test_yaml_text_stays_text():
    assert read("a: [no, 007, 2024-01-01, 12:30, =, '1', 1e3, 1e999]") == [
        {"a": ["no", "007", "2024-01-01", "12:30", "=", "1", 1000.0, "1e999"]}
    ]


def test_aliases_and_merges():
    assert read("a: &x {p: 1, q: 2}\nb: {q: 3, <<: *x}\nc: *x") == [
        {"a": {"p": 1, "q": 2}, "b": {"p": 1, "q": 3}, "c": {"p": 1, "q": 2}}
    ]


@settings(derandomize=True, deadline=None)
@given(VALUES)
def test_any_data_reads_back(value):
    data = {"value": value}
    assert read(json.dumps(data)) == read(yaml.dump(data)) == [data]


@settings(derandomize=True, deadline=None)
@given(st.binary(max_size=20) | st.text('{}[]:,"-&*!<a1 \n', max_size=20))
def test_any_bytes_give_documents_or_one_line(content):
    try:
        assert read(content)
    except InputError as error:
        assert str(error).startswith("standard input: ")
        assert "\n" not in str(error)


def test_json_cut_anywhere_says_so():
    text = json.dumps(DATA, indent=1)
    for end in range(text.index("name"), len(text)):
        with pytest.raises(InputError, match="cut off"):
            read(text[:end])


BOMB = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))
REFUSALS = [
    (" \n# nothing\n", "empty"),
    ('{"a": 1,\n "b" 2 "c": 3}', "not valid JSON at line 2"),
    ('{"a": 1,}', "not valid JSON at line 1, column"),
    ("a: 1\n b: 2", "not valid YAML at line 2: .*near 'a: 1.n b: 2'"),
    ("a:\n\tb: 1\n", r"line 2: .*\\tb: 1'"),
    ("a:\u00a01\nb: 2\n", r"near 'a:\\xa01"),
    ('// saved by hand\n{"a": 1}', "not valid JSON at line 1, column 1"),
    ("```yaml\na: 1\n```\n", "line 1: .*near '```yaml'"),
    ("a: {{ .Values.a }}", "render it first"),
    ("a: &x [*x]", "refers to nothing"),
    ("a:\n  <<: 1", "line 2: << merges only mappings"),
    (BOMB, "aliases expand"),
    ('{"a": ' * 100_000, "nested too deeply"),
    ("a: " + "[" * 100_000, "nested too deeply|nesting depth"),
    ('{"a": ' + "9" * 5000 + "}", "thousands of digits"),
    (gzip.compress(b"{}"), "compressed"),
    ("a: é\nb: 1".encode("latin-1"), "save it as UTF-8"),
    (b"abc\x01\x02", "binary"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSALS, ids=[cause for _, cause in REFUSALS])
def test_refusals(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_hundred_levels_are_read():
    text = '{"a": ' * 100 + "1" + "}" * 100
    assert read(text) == read(f"# YAML\n{text}") == [json.loads(text)]


def test_the_size_limit(monkeypatch):
    monkeypatch.setattr(documents, "MAX_BYTES", 5)
    assert read("[123]") == [[123]]
    with pytest.raises(InputError, match="split it"):
        read("[1234]")


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="absent: cannot read it: no such file"):
        read_documents(str(tmp_path / "absent"))
