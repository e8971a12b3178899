"""The `fairshare` command. A subcommand's module is imported only when it runs, so that `--help` is instant."""

import argparse
import os
import pkgutil
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from fairshare.cli.flags import chart_flags, help_texts, usage_flags, user_flags
from fairshare.cli.output import print_message
from fairshare.errors import FairshareError, InputError
from fairshare.files import cause_of


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    if sys.stdout is None:
        print_message("error: standard output is closed")
        return 1
    try:
        status: int = pkgutil.resolve_name(args.run)(args)
        sys.stdout.flush()
    except FairshareError as error:
        print_message(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        if not isinstance(error, BrokenPipeError):  # a broken pipe is normal with a reader such as `head`
            print_message(f"error: {cause_of(error)}" + (f": {error.filename}" if error.filename else ""))
        _drop_unwritable_output()
        return 1
    except MemoryError:
        print_message("error: out of memory; try a smaller input, or split a dump into several files")
        return 1
    except KeyboardInterrupt:
        return 130
    return status


def _drop_unwritable_output() -> None:
    """Sends unwritable output to /dev/null, or Python would flush it again on exit and print an error."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def build_parser() -> argparse.ArgumentParser:
    purpose = "Fair shares of unlike Kubernetes nodes for weighted namespaces."
    parser: argparse.ArgumentParser = _Parser(prog="fairshare", description=purpose, epilog=help_texts.MAIN)
    parser.add_argument("--version", action=_PrintVersion, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    user_flags.add_plan(commands)
    user_flags.add_advise(commands)
    user_flags.add_status(commands)
    user_flags.add_queue(commands)
    user_flags.add_explain(commands)
    usage_flags.add_usage(commands)
    user_flags.add_page(commands)
    user_flags.add_check(commands)
    user_flags.add_import(commands)
    user_flags.add_solve(commands)
    user_flags.add_simulate(commands)
    chart_flags.add_run(commands)
    chart_flags.add_gatekeeper(commands)
    chart_flags.add_hooks(commands)
    return parser


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def error(self, message: str) -> NoReturn:
        print_message(f"error: {message}; see `{self.prog} --help`")
        sys.exit(2)


class _PrintVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"fairshare {version('fairshare')}")
        parser.exit()
