"""The flags of the commands that people run."""

import argparse

from fairshare.cli.flags.common_flags import Commands, add_cluster, add_command, add_name, with_default
from fairshare.cli.flags.flag_types import alpha, between, gang_sizes, of_pool, time, weight, whole

MOST_NODES = 10_000  # for `plan --add` and `--remove`

_WITH_PODS = ("alibaba", "cluster")
# The flags of `simulate` that only some of its forms take, with the default of each form that does.
DEFAULTS_BY_FORM: dict[str, dict[str, object]] = {
    "instants": {"bitbrains": 100},
    "hours": {"google": 1.0, "alibaba": 1.0, "cluster": 1.0},
    "load": {"google": 1.5, "alibaba": 1.2, "cluster": 1.2},
    "nodes": dict.fromkeys(_WITH_PODS, 100),
    "step": dict.fromkeys(_WITH_PODS, 15.0),
    "gangs": dict.fromkeys(_WITH_PODS, 0.0),
    "gang_sizes": dict.fromkeys(_WITH_PODS, (2, 4, 8, 16)),
    "grouping": {"alibaba": "shape"},
    "pod_minutes": {"cluster": 20.0},
    "weight": {"cluster": ()},
}


def add_plan(commands: Commands) -> None:
    parser = add_command(commands, "plan", "compute each namespace's share of a cluster, and change nothing")
    _add_what_ifs(parser)
    meaning = "use the Teams' minimums and maximums that are in force at this time, such as 2027-03-01T00:00:00Z"
    parser.add_argument("--at", type=time, metavar="TIME", help=meaning)
    count = of_pool(whole(1, MOST_NODES), "a number of nodes, such as m5.xlarge=2")
    for flag, change in (("--add", "had N more nodes"), ("--remove", "lost its N emptiest nodes")):
        meaning = f"what if the pool {change}; may be repeated"
        parser.add_argument(flag, type=count, action="append", default=[], metavar="POOL=N", help=meaning)
    _add_input_and_output(parser, "show only this namespace; shares are still computed among all", "wide")


def add_advise(commands: Commands) -> None:
    summary = "say which nodes to add or give up, and what keeps devices idle; changes nothing"
    parser = add_command(commands, "advise", summary)
    _add_what_ifs(parser)
    cost = of_pool(between(1e-6, 1e12), "what one node costs, such as m5.xlarge=0.19")
    meaning = "what one node of the pool costs, in any one unit, to rank by gain for the money; may be repeated"
    parser.add_argument(
        "--cost", dest="costs", type=cost, action="append", default=[], metavar="POOL=COST", help=meaning
    )
    _add_input_and_output(parser, "count only this namespace's gains, and try other GPU models only for it")


def add_status(commands: Commands) -> None:
    parser = add_command(commands, "status", "show how each namespace stands against its share")
    parser.add_argument("--pools", action="store_true", help="show each pool, and the namespaces in it")
    parser.add_argument("-w", "--watch", action="store_true", help="show it again whenever it changes")
    _add_input_and_output(parser, "show only this namespace")


def add_queue(commands: Commands) -> None:
    parser = add_command(commands, "queue", "list what waits, in order, with the reason and the time that it starts")
    _add_input_and_output(parser, "show only this namespace")


def add_explain(commands: Commands) -> None:
    parser = add_command(commands, "explain", "say why a pod, a Job or a gang waits, and what would let it start")
    parser.add_argument(
        "pod", metavar="POD", help="a pod's or a gang's name, or KIND/NAME, such as job/train or deploy/web"
    )
    _add_input_and_output(parser, "its namespace (default: the context's)")


def add_page(commands: Commands) -> None:
    parser = add_command(commands, "page", "open the operator's web page in a browser")
    add = parser.add_argument
    add("--no-browser", dest="browser", action="store_false", help="print the page's address, and open no browser")
    add("--port", type=whole(0, 65535), default=0, metavar="PORT", help="on 127.0.0.1 (default: any that is free)")
    add_name(parser)
    add_cluster(parser, with_default("the namespace that fairshare is installed in"))
    parser.set_defaults(namespace="fairshare-system")


def add_check(commands: Commands) -> None:
    summary = "check that an installation works; `helm test` runs this"
    parser = add_command(commands, "check", summary, run="hooks:check")
    parser.add_argument("--wait", action="store_true", help="keep trying for a minute, or for three while pods start")
    meaning = "also send pods to the webhooks, the admission policies and the extender; needs the right to create pods"
    parser.add_argument("--probe", action="store_true", help=meaning)
    add_cluster(parser, "the namespace that fairshare is installed in (default: look in all)")


def add_import(commands: Commands) -> None:
    summary = "print Kueue's or Volcano's queues as Teams and annotations; changes nothing"
    parser = add_command(commands, "import", summary, run="import_queues:run")
    add = parser.add_argument
    meaning = "read manifests from a file, a folder or - instead of the live cluster; may be repeated"
    add("-f", "--filename", dest="files", action="append", default=[], metavar="PATH", help=meaning)
    add("--from", dest="system", choices=("kueue", "volcano"), help="whose queues to read, if both have some")
    meaning = with_default("the Teams as yaml or json, or with sh the commands that annotate namespaces")
    add("-o", "--output", choices=("yaml", "json", "sh"), default="yaml", help=meaning)
    add_cluster(parser, None)


def add_solve(commands: Commands) -> None:
    parser = add_command(commands, "solve", "solve a bare allocation problem")
    add = parser.add_argument
    add("file", metavar="FILE", help="pools and tenants as YAML or JSON; - for standard input")
    add("--alpha", type=alpha, metavar="A", help="alpha of pools that name none (default: 1)")
    mechanisms = ("alpha-pf-vds", "ps-dsf", "drfh", "tsf", "drf", "uniform")
    add("--mechanism", choices=mechanisms, default="alpha-pf-vds", help=with_default("the rule of fairness"))
    meaning = with_default("how alpha-pf-vds is computed; the last two are the paper's algorithms")
    add("--solver", choices=("auto", "ps-mfa", "distributed"), default="auto", help=meaning)
    _add_output(parser)


def add_simulate(commands: Commands) -> None:
    parser = add_command(commands, "simulate", "replay a workload under several mechanisms")
    add = parser.add_argument
    add("form", choices=("bitbrains", "google", *_WITH_PODS), help="a public trace, or a dump of your own cluster")
    add("path", metavar="PATH", help="the trace's folder or file; for cluster, what `fairshare plan -f` takes")
    add("--alpha", type=alpha, action="append", metavar="A", help="may be repeated (default: 1, 3 and inf)")
    add("--seed", type=whole(0, 2**32), default=0, metavar="N", help=with_default("for every random choice"))
    add("--runs", type=whole(1, 100), default=1, metavar="N", help="repeat with the next seeds, and show the spread")
    add("--report", metavar="FILE", help="also write one HTML page of plots; needs fairshare[plot]")
    _add_output(parser)

    add = parser.add_argument_group("for some forms").add_argument
    for flag, kind, metavar, meaning in (
        ("--instants", whole(1, 10000), "N", "how many random instants of the trace to solve"),
        ("--hours", between(0.01, 48), "H", "how much time to simulate"),
        ("--load", between(0.01, 100), "X", "demand over the busiest resource's capacity"),
        ("--nodes", whole(1, 10000), "N", "keep about this many nodes"),
        ("--step", between(1, 600), "SECONDS", "the time between scheduling rounds"),
        ("--gangs", between(0, 1), "PART", "the fraction of the pods that are made into gangs"),
        ("--gang-sizes", gang_sizes, "N,N", "the gangs' sizes, each as likely as the others"),
        ("--pod-minutes", between(0.1, 10000), "M", "a pod's mean run time"),
    ):
        add(flag, type=kind, metavar=metavar, help=_with_defaults_by_form(flag, meaning))
    meaning = _with_defaults_by_form("--grouping", "how pods are put into namespaces")
    add("--grouping", choices=("shape", "random"), help=meaning)
    add(
        "--weight", type=weight, action="append", metavar="NS=W", help="a namespace's weight; may be repeated (cluster)"
    )


def _with_defaults_by_form(flag: str, meaning: str) -> str:
    forms: dict[str, list[str]] = {}
    for form, value in DEFAULTS_BY_FORM[flag.removeprefix("--").replace("-", "_")].items():
        shown = ",".join(map(str, value)) if isinstance(value, tuple) else str(value).removesuffix(".0")
        forms.setdefault(shown, []).append(form)
    defaults = "; ".join(f"{value} for {', '.join(each)}" for value, each in forms.items())
    return f"{meaning} (default: {defaults})"


def _add_what_ifs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    meaning = "what if nodes without the annotation had this alpha (default: the installed one, else 1)"
    add("--alpha", type=alpha, metavar="A", help=meaning)
    meaning = "what if this namespace or team had the weight W; team/NAME is always the team; may be repeated"
    add("--weight", dest="weights", type=weight, action="append", default=[], metavar="NAME=W", help=meaning)


def _add_input_and_output(parser: argparse.ArgumentParser, namespace_help: str, *more_formats: str) -> None:
    """For a command that reads either a dump or the live cluster."""
    meaning = (
        "read the output of `kubectl get nodes,ns,pods -A -o json|yaml` from a file, a folder or - "
        "instead of the live cluster; may be repeated"
    )
    parser.add_argument("-f", "--filename", dest="files", action="append", default=[], metavar="PATH", help=meaning)
    _add_output(parser, *more_formats)
    add_cluster(parser, namespace_help)


def _add_output(parser: argparse.ArgumentParser, *more_formats: str) -> None:
    parser.add_argument(
        "-o", "--output", choices=("json", "yaml", *more_formats), help="print this instead of the usual table"
    )
