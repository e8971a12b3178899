"""The flags that name pools: `--add` and `--remove` of `fairshare plan`, and `--cost` of `fairshare advise`."""

import argparse
from collections.abc import Callable

from fairshare.cli.flags.flag_types import between, whole

MOST_NODES = 10_000


def add_node_changes(parser: argparse.ArgumentParser) -> None:
    count = _of_pool(whole(1, MOST_NODES), "a number of nodes, such as m5.xlarge=2")
    for flag, meaning in (("--add", "had N more nodes"), ("--remove", "lost its N emptiest nodes")):
        summary = f"what if the pool {meaning}; may be repeated"
        parser.add_argument(flag, type=count, action="append", default=[], metavar="POOL=N", help=summary)


def add_costs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cost",
        dest="costs",
        type=_of_pool(between(1e-6, 1e12), "what one node costs, such as m5.xlarge=0.19"),
        action="append",
        default=[],
        metavar="POOL=COST",
        help="what one node of the pool costs, in any one unit, to rank by gain for the money; may be repeated",
    )


def _of_pool(read: Callable[[str], float], meaning: str) -> Callable[[str], tuple[str, float]]:
    def pair(text: str) -> tuple[str, float]:
        pool, _, number = text.rpartition("=")  # split at the last "=", since a pool's name may contain one
        if not pool.strip():
            raise argparse.ArgumentTypeError(f"{text!r} is not a pool and {meaning}")
        return pool.strip(), read(number.strip())

    return pair
