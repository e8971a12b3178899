import json

import pytest
import yaml

from fairshare.cli.inputs.files.yaml_reader import read_yaml
from fairshare.cli.output import emit, print_message, print_table

HOSTILE = "[red]\x1b[2J\n\x9b\u202e"
SPELLED_OUT = r"[red]\x1b[2J\n\x9b\u202e"


def test_columns_line_up(capsys):
    print_table(["NAME", "N"], [["a", 1.5], ["日本語", 2]])
    assert capsys.readouterr().out == "NAME     N\na        1.5\n日本語   2\n"


def test_users_text_cannot_act_on_the_terminal(capsys):
    print_table(["NAME"], [[HOSTILE]])
    print_message(HOSTILE)
    assert capsys.readouterr() == (f"NAME\n{SPELLED_OUT}\n", f"{SPELLED_OUT}\n")


@pytest.mark.parametrize(
    ("format", "load"), [("json", json.loads), ("yaml", yaml.safe_load), ("yaml", lambda text: read_yaml(text)[0])]
)
def test_data_reads_back(capsys, format, load):
    data = {"z": [HOSTILE, "1e3", "no", "08"], "a": 1e-8}
    emit(data, format)
    text = capsys.readouterr().out
    assert list(load(text).items()) == list(data.items())
    assert text.replace("\n", "").isprintable()
