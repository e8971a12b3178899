"""The flags of `fairshare page`."""

import argparse

from fairshare.cli.flags.flag_types import installation_name, whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--no-browser", dest="browser", action="store_false", help="print the page's address, and open no browser")
    add("--port", type=whole(0, 65535), default=0, metavar="PORT", help="on 127.0.0.1 (default: any that is free)")
    add("--name", type=installation_name, default="fairshare", help="of the installation (default: fairshare)")
