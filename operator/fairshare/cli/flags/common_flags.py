"""How a command is declared, and the flags that several commands share."""

import argparse
from typing import TypeAlias

from fairshare.cli.flags import flag_types, help_texts

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def add_command(commands: Commands, name: str, summary: str, run: str = "") -> argparse.ArgumentParser:
    """`run` is the command's `module:function` in `cli.commands`. By default it is `run` in the module of its name."""
    description = f"{summary[0].upper()}{summary[1:]}."
    parser = commands.add_parser(name, help=summary, description=description, epilog=help_texts.OF_COMMAND.get(name))
    parser.set_defaults(run=f"fairshare.cli.commands.{run or f'{name}:run'}")
    return parser


def with_default(meaning: str) -> str:
    return f"{meaning} (default: %(default)s)"


def add_name(parser: argparse.ArgumentParser) -> None:
    meaning = with_default("the installation's name")
    parser.add_argument("--name", type=flag_types.installation_name, default="fairshare", help=meaning)


def add_cluster(parser: argparse.ArgumentParser, namespace_help: str | None) -> None:
    add = parser.add_argument_group("cluster").add_argument
    add("--kubeconfig", metavar="PATH", help="default: $KUBECONFIG, ~/.kube/config, the pod's account")
    add("--context", metavar="NAME", help="the kubeconfig context to use")
    if namespace_help:
        add("-n", "--namespace", type=flag_types.namespace_name, metavar="NS", help=namespace_help)
