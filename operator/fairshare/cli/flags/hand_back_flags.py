"""The flags of `fairshare hand-back`."""

import argparse

from fairshare.cli.flags.flag_types import installation_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--name",
        type=installation_name,
        default="fairshare",
        help="of the installation and its scheduler (default: fairshare)",
    )
    add("--uninstall", action="store_true", help="also stop fairshare, and remove what it wrote into namespaces")
