"""Flags that several benchmarks take."""

import argparse
import math
import shlex

STOCK_BESIDE = "--set=routing.allPods=false"  # so that an unmanaged namespace shows the default scheduler


def positive(kind):
    def number(text):
        if not 0 < kind(text) < math.inf:
            raise argparse.ArgumentTypeError(f"{text} is not a positive number")
        return kind(text)

    return number


def parser_with_runs(description, **details):
    """With `--runs` and `--helm`."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter, **details
    )
    parser.add_argument("--runs", type=positive(int), default=3, help="to take the median of (default 3)")
    parser.add_argument(
        "--helm", type=shlex.split, default=[], metavar="ARGS", help="for the local cluster: --helm='--set a=b'"
    )
    return parser
