"""The flags of `fairshare gatekeeper`."""

import argparse
from pathlib import Path

from fairshare.cli.flags.flag_types import installation_name, whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--name", type=installation_name, default="fairshare", help="of the installation (default: fairshare)")
    add("--once", action="store_true", help="lift every gate now, whoever leads, and exit")
    add("--listen-address", default="127.0.0.1", metavar="IP[,IP]", help="of its ports (default: %(default)s)")
    add("--health-port", type=whole(1, 65535), default=8081, metavar="PORT", help="for probes (default: %(default)s)")

    add = parser.add_argument_group("routing, where no admission policy does it").add_argument
    add(
        "--tls-dir",
        type=Path,
        metavar="DIR",
        help="serve a webhook that routes pods, with the certificate in this folder",
    )
    add("--routing-port", type=whole(1, 65535), default=8445, metavar="PORT", help="for it (default: %(default)s)")
    add("--route-all-pods", action="store_true", help="route the pods of unmanaged namespaces too")
