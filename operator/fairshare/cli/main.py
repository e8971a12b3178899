"""The `fairshare` command. A subcommand's module is imported only when it runs, so that `--help` is instant."""

import argparse
import importlib
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from fairshare.cli.flags import (
    advice_flags,
    flag_types,
    gatekeeper_flags,
    hand_back_flags,
    help_texts,
    page_flags,
    run_flags,
    simulate_flags,
    solve_flags,
)
from fairshare.cli.output import print_message
from fairshare.errors import FairshareError, InputError
from fairshare.files import cause_of


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    if sys.stdout is None:
        print_message("error: standard output is closed")
        return 1
    try:
        status: int = importlib.import_module(f"fairshare.cli.commands.{args.command.replace('-', '_')}").run(args)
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
    parser = _Parser(prog="fairshare", description=purpose, epilog=help_texts.MAIN)
    parser.add_argument("--version", action=_PrintVersion, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        description = f"{summary[0].upper()}{summary[1:]}."
        return commands.add_parser(name, help=summary, description=description, epilog=help_texts.OF_COMMAND.get(name))

    plan = command("plan", "compute each namespace's share of a cluster, and change nothing")
    _add_files(plan)
    _add_what_ifs(plan)
    advice_flags.add_node_changes(plan)
    _add_output(plan)
    _add_cluster(plan, namespace_help="show only this namespace; shares are still computed among all")

    advise = command("advise", "say which nodes to add or give up, and what keeps devices idle; changes nothing")
    _add_files(advise)
    _add_what_ifs(advise)
    advice_flags.add_costs(advise)
    _add_output(advise)
    _add_cluster(advise, namespace_help="count only this namespace's gains, and try other GPU models only for it")

    status = command("status", "show how each namespace stands against its share")
    status.add_argument("--pools", action="store_true", help="show each pool, and the namespaces in it")
    status.add_argument("-w", "--watch", action="store_true", help="show it again whenever it changes")
    _add_files(status)
    _add_output(status)
    _add_cluster(status, namespace_help="show only this namespace")

    explain = command("explain", "say why a pod waits, and what would let it start")
    explain.add_argument("pod", metavar="POD", help="NAME or pod/NAME")
    _add_files(explain)
    _add_output(explain)
    _add_cluster(explain, namespace_help="the pod's namespace (default: the context's)")

    usage = command("usage", "show resource-hours used, due, borrowed and lent")
    usage.add_argument(
        "--since",
        type=flag_types.duration,
        default="7d",
        metavar="TIME",
        help="such as 12h or 30d (default: %(default)s)",
    )
    usage.add_argument(
        "--by", choices=("namespace", "team"), default="namespace", help="what a row stands for (default: %(default)s)"
    )
    usage.add_argument("-o", "--output", choices=("json", "yaml", "csv"), help="print this instead of a table")
    _add_cluster(usage, namespace_help="show only this namespace, or the teams above it")

    page = command("page", "open the operator's web page in a browser")
    page_flags.add_arguments(page)
    _add_cluster(page, namespace_help="the namespace that fairshare is installed in (default: fairshare-system)")
    page.set_defaults(namespace="fairshare-system")

    check = command("check", "check that an installation works; `helm test` runs this")
    check.add_argument("--wait", action="store_true", help="keep trying for a minute, or for three while pods start")
    check.add_argument(
        "--probe",
        action="store_true",
        help="also send pods to the webhooks, the admission policies and the extender; needs the right to create pods",
    )
    _add_cluster(check, namespace_help="the namespace that fairshare is installed in (default: look in all)")

    solve = command("solve", "solve a bare allocation problem")
    solve_flags.add_arguments(solve)
    _add_output(solve)

    simulate = command("simulate", "replay a workload under several mechanisms")
    simulate_flags.add_arguments(simulate)
    _add_output(simulate)

    run = command("run", "run the operator and the scheduler extender")
    run_flags.add_arguments(run)
    _add_cluster(run, namespace_help="the namespace that fairshare is installed in (default: the context's)")

    gatekeeper = command("gatekeeper", "lift fairshare's scheduling gates while no operator leads")
    gatekeeper_flags.add_arguments(gatekeeper)
    _add_cluster(gatekeeper, namespace_help="the namespace that fairshare is installed in (default: the context's)")

    hand_back = command("hand-back", "undo what fairshare put into namespaces; the chart's hooks run this")
    hand_back_flags.add_arguments(hand_back)
    _add_cluster(hand_back, namespace_help="the namespace that fairshare is installed in (default: the context's)")

    apply_crds = command("apply-crds", "bring fairshare's CRDs up to date; the chart's hook runs this")
    apply_crds.add_argument("folder", type=Path, metavar="DIR", help="the chart's crds folder")
    _add_cluster(apply_crds, namespace_help=None)

    certificates = command(
        "certificates", "make an installation's certificates if it has none; a Job of the chart runs this"
    )
    certificates.add_argument(
        "--name",
        type=flag_types.installation_name,
        default="fairshare",
        help="of the installation (default: fairshare)",
    )
    certificates.add_argument(
        "--issue",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="make them; without this, someone else does (default: on)",
    )
    certificates.add_argument(
        "--webhook",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="give their CA and a secret path to the webhook, which only full mode has (default: on)",
    )
    _add_cluster(certificates, namespace_help="the namespace that fairshare is installed in (default: the context's)")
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


def _add_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-f",
        "--filename",
        dest="files",
        action="append",
        default=[],
        metavar="PATH",
        help="read the output of `kubectl get nodes,ns,pods -A -o json|yaml` from a file, a folder or - "
        "instead of the live cluster; may be repeated",
    )


def _add_what_ifs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--alpha",
        type=flag_types.alpha,
        metavar="A",
        help="what if nodes without the annotation had this alpha (default: the installed one, else 1)",
    )
    parser.add_argument(
        "--weight",
        dest="weights",
        type=flag_types.weight,
        action="append",
        default=[],
        metavar="NS=W",
        help="what if namespace NS had the weight W; may be repeated",
    )


def _add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", choices=("json", "yaml"), help="print this instead of a table")


def _add_cluster(parser: argparse.ArgumentParser, *, namespace_help: str | None) -> None:
    group = parser.add_argument_group("cluster")
    group.add_argument("--kubeconfig", metavar="PATH", help="default: $KUBECONFIG, ~/.kube/config, the pod's account")
    group.add_argument("--context", metavar="NAME", help="the kubeconfig context to use")
    if namespace_help:
        group.add_argument("-n", "--namespace", type=_namespace, metavar="NS", help=namespace_help)


def _namespace(text: str) -> str:
    if not re.fullmatch(r"[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a namespace's name")
    return text
