"""The flags of the commands that the chart runs. Their defaults are the chart's, and a test holds them to that."""

import argparse
import os
import socket
from pathlib import Path

from fairshare.cli.flags.common_flags import Commands, add_cluster, add_command, add_name, with_default
from fairshare.cli.flags.flag_types import alpha, between, duration, whole
from fairshare.cluster.objects.prices import parse_price
from fairshare.errors import InputError

_INSTALLED_IN = "the namespace that fairshare is installed in (default: the context's)"
_PORT = whole(1, 65535)
_SECONDS = between(0, 86400)


def add_run(commands: Commands) -> None:
    parser = add_command(commands, "run", "run the operator and the scheduler extender")
    add = parser.add_argument
    add("--name", default="fairshare", help=with_default("the installation's name, which its objects are named after"))
    add("--enforcement", choices=("full", "quota", "observe"), default="full", help=with_default("the mode"))
    add("--alpha", type=alpha, default=1.0, metavar="A", help=with_default("alpha of nodes without the annotation"))
    add("--scheduler-name", default="fairshare", metavar="NAME", help=with_default("the scheduler to route pods to"))
    _add_switch(parser, "--route-all-pods", "route the pods of unmanaged namespaces too")
    meaning = "route pods that name this scheduler, as well as the default one; may be repeated"
    add("--route-scheduler", dest="routed_schedulers", action="append", default=[], metavar="NAME", help=meaning)
    meaning = with_default("how often shares are recomputed when nothing changes")
    add("--interval", type=between(1, 86400), default=30.0, metavar="SECONDS", help=meaning)
    meaning = with_default("the fraction added to each managed ResourceQuota; 1 doubles it")
    add("--quota-headroom", type=between(0, 100), default=1.0, metavar="FRACTION", help=meaning)
    meaning = "never manage this namespace; may be repeated"
    add("--exclude-namespace", dest="excluded_namespaces", action="append", default=[], metavar="NS", help=meaning)
    meaning = "the longest that room is kept for a pod or gang; 0 keeps none (default: until it starts)"
    add("--hold", type=_SECONDS, metavar="SECONDS", help=meaning)
    meaning = "how long a gang may stay partly started before its running members are evicted; 0 evicts none"
    add("--gang-undo", type=_SECONDS, default=60.0, metavar="SECONDS", help=with_default(meaning))
    _add_switch(parser, "--queue", "in full mode, gate the pods of a backlog; needs `fairshare gatekeeper` running")
    meaning = "gate only the pods that may count against a maximum, and not the rest of a backlog"
    add("--gate-only-under-maximums", dest="gate_backlogs", action="store_false", help=meaning)
    _add_switch(parser, "--placeholders", "in full mode, show autoscalers what a gang needs, by pods that never run")
    meaning = "let past use lower weights, with this half-life, such as 7d (default: off)"
    add("--history-half-life", type=duration, metavar="TIME", help=meaning)
    meaning = "what an hour of a resource or accelerator model costs, such as H100=3; may be repeated"
    add("--price", dest="prices", type=_price, action="append", default=[], metavar="NAME=PRICE", help=meaning)

    add = parser.add_argument_group("reclaim, in full mode").add_argument
    add("--reclaim", action="store_true", help="evict pods for a namespace that stays below its share")
    meaning = with_default("how long the namespace must have been below its share")
    add("--reclaim-grace", type=_SECONDS, default=60.0, metavar="SECONDS", help=meaning)
    meaning = with_default("pods that have run for less than this are not evicted")
    add("--reclaim-min-run-time", type=between(0, 1e7), default=60.0, metavar="SECONDS", help=meaning)
    meaning = with_default("the most evictions in a minute")
    add("--reclaim-per-minute", type=between(1, 10000), default=10.0, metavar="PODS", help=meaning)

    add = parser.add_argument_group("serving").add_argument
    add("--tls-dir", type=Path, metavar="DIR", help="the folder with ca.crt, tls.crt and tls.key; needed in full mode")
    add("--listen-address", default="127.0.0.1", metavar="IP[,IP]", help=with_default("for all three ports"))
    add("--advertise-address", default="127.0.0.1", metavar="IP", help=with_default("where other replicas reach it"))
    identity = f"{socket.gethostname()}_{os.getpid()}"
    add("--identity", default=identity, metavar="NAME", help="unique to this replica (default: host and process id)")
    add("--webhook-port", type=_PORT, default=8443, metavar="PORT", help=with_default("for the API server"))
    add("--extender-port", type=_PORT, default=8444, metavar="PORT", help=with_default("for the scheduler"))
    meaning = with_default("for metrics, probes and the web page")
    add("--metrics-port", type=_PORT, default=8080, metavar="PORT", help=meaning)
    add_cluster(parser, _INSTALLED_IN)


def add_gatekeeper(commands: Commands) -> None:
    parser = add_command(commands, "gatekeeper", "lift fairshare's scheduling gates while no operator leads")
    add_name(parser)
    add = parser.add_argument
    add("--once", action="store_true", help="lift every gate now, even if an operator leads, and exit")
    add("--listen-address", default="127.0.0.1", metavar="IP[,IP]", help=with_default("for both ports"))
    add("--health-port", type=_PORT, default=8081, metavar="PORT", help=with_default("for probes"))
    add("--tls-dir", type=Path, metavar="DIR", help="also serve a webhook that routes pods, with this certificate")
    add("--routing-port", type=_PORT, default=8445, metavar="PORT", help=with_default("for that webhook"))
    _add_switch(parser, "--route-all-pods", "have that webhook route the pods of unmanaged namespaces too")
    add_cluster(parser, _INSTALLED_IN)


def add_hooks(commands: Commands) -> None:
    summary = "undo what fairshare put into namespaces; the chart's hooks run this"
    parser = add_command(commands, "hand-back", summary, run="hooks:hand_back")
    add_name(parser)
    meaning = "also stop fairshare, and remove what it wrote into namespaces"
    parser.add_argument("--uninstall", action="store_true", help=meaning)
    add_cluster(parser, _INSTALLED_IN)

    summary = "bring fairshare's CRDs up to date; the chart's hook runs this"
    parser = add_command(commands, "apply-crds", summary, run="hooks:apply_crds")
    parser.add_argument("folder", type=Path, metavar="DIR", help="the chart's crds folder")
    add_cluster(parser, namespace_help=None)

    summary = "make an installation's certificates if it has none; a Job of the chart runs this"
    parser = add_command(commands, "certificates", summary, run="hooks:certificates")
    add_name(parser)
    _add_switch(parser, "--issue", "make the certificates; turn this off if cert-manager or you make them")
    _add_switch(parser, "--webhook", "give their CA and a secret path to the webhook, which only full mode has")
    add_cluster(parser, _INSTALLED_IN)


def _price(text: str) -> tuple[str, float]:
    try:
        return parse_price(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _add_switch(parser: argparse.ArgumentParser, flag: str, meaning: str) -> None:
    """Adds a flag that is on by default, and its `--no-` form."""
    parser.add_argument(flag, action=argparse.BooleanOptionalAction, default=True, help=f"{meaning} (default: on)")
