"""The flags of `fairshare solve`."""

import argparse

from fairshare.cli.flags.flag_types import alpha


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="pools and tenants as YAML or JSON; - for standard input")
    parser.add_argument("--alpha", type=alpha, metavar="A", help="alpha of pools that name none (default 1)")
    parser.add_argument(
        "--mechanism",
        choices=("alpha-pf-vds", "ps-dsf", "drfh", "tsf", "drf", "uniform"),
        default="alpha-pf-vds",
        help="the rule of fairness (default alpha-pf-vds)",
    )
    parser.add_argument(
        "--solver",
        choices=("auto", "ps-mfa", "distributed"),
        default="auto",
        help="how alpha-pf-vds is computed; the last two are the paper's algorithms (default auto)",
    )
