"""The flags of `fairshare run`. They are apart from the command so that `--help` imports nothing heavy."""

import argparse
import os
import socket
from pathlib import Path

from fairshare.cli.flags.flag_types import alpha, between, duration, whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--name", default="fairshare", help=_help("the installation's name, from which its Leases' names come"))
    add("--enforcement", choices=("full", "quota", "observe"), default="full", help=_help("the mode"))
    add("--alpha", type=alpha, default=1.0, metavar="A", help=_help("alpha of nodes without the annotation"))
    add("--scheduler-name", default="fairshare", metavar="NAME", help=_help("the scheduler that pods are routed to"))
    add("--route-all-pods", action="store_true", help="route the pods of unmanaged namespaces too")
    add(
        "--route-scheduler",
        dest="routed_schedulers",
        action="append",
        default=[],
        metavar="NAME",
        help="route pods that name this scheduler, as well as the default one; may be repeated",
    )
    add("--interval", type=between(1, 86400), default=30.0, metavar="SECONDS", help=_help("the most between two plans"))
    add("--quota-headroom", type=between(0, 100), default=1.0, metavar="FRACTION", help=_help("added to quotas"))
    add(
        "--exclude-namespace",
        dest="excluded_namespaces",
        action="append",
        default=[],
        metavar="NS",
        help="never manage this namespace; may be repeated",
    )
    seconds = between(0, 86400)
    hold = "the longest that room is kept for a pod or gang; 0 keeps none (default: until it starts)"
    add("--hold", type=seconds, metavar="SECONDS", help=hold)
    undo = "how long a gang may stay partly started before its running members are evicted; 0 evicts none"
    add("--gang-undo", type=seconds, default=0.0, metavar="SECONDS", help=_help(undo))
    add(
        "--queue",
        action=argparse.BooleanOptionalAction,
        default=False,
        help="in full mode, gate the pods of a backlog; needs `fairshare gatekeeper` running (default: off)",
    )
    add(
        "--gate-only-under-maximums",
        dest="gate_backlogs",
        action="store_false",
        help="with --queue, gate only the pods that a maximum may count",
    )
    add(
        "--placeholders",
        action="store_true",
        help="show autoscalers what a gang needs, by pods in the operator's namespace that never run",
    )
    add(
        "--history-half-life",
        type=duration,
        metavar="TIME",
        help="let past use lower weights, such as 7d (default: off)",
    )

    add = parser.add_argument_group("reclaim, in full mode").add_argument
    add("--reclaim", action="store_true", help="evict pods for a namespace that stays below its share")
    add("--reclaim-grace", type=seconds, default=60.0, metavar="SECONDS", help=_help("after this long"))
    add("--reclaim-min-run-time", type=between(0, 1e7), default=60.0, metavar="SECONDS", help=_help("of a victim"))
    add("--reclaim-per-minute", type=between(1, 10000), default=10.0, metavar="PODS", help=_help("the most evictions"))

    add = parser.add_argument_group("serving").add_argument
    add("--tls-dir", type=Path, metavar="DIR", help="holds ca.crt, tls.crt and tls.key; needed in full mode")
    add("--listen-address", default="127.0.0.1", metavar="IP[,IP]", help=_help("for all three ports"))
    add("--advertise-address", default="127.0.0.1", metavar="IP", help=_help("where other replicas reach this one"))
    identity = f"{socket.gethostname()}_{os.getpid()}"
    add("--identity", default=identity, metavar="NAME", help="unique to this replica (default: host and process id)")
    port = whole(1, 65535)
    add("--webhook-port", type=port, default=8443, metavar="PORT", help=_help("for the API server"))
    add("--extender-port", type=port, default=8444, metavar="PORT", help=_help("for the scheduler"))
    add("--metrics-port", type=port, default=8080, metavar="PORT", help=_help("for metrics, probes and the web page"))


def _help(meaning: str) -> str:
    return f"{meaning} (default: %(default)s)"
