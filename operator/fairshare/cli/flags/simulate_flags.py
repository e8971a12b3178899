"""The flags of `fairshare simulate`."""

import argparse

from fairshare.cli.flags.flag_types import alpha, between, weight, whole

_PODS = ("alibaba", "cluster")
# The flags that only some forms take, with the default of each form that does.
DEFAULTS: dict[str, dict[str, object]] = {
    "instants": {"bitbrains": 100},
    "hours": {"google": 1.0, "alibaba": 1.0, "cluster": 1.0},
    "load": {"google": 1.5, "alibaba": 1.2, "cluster": 1.2},
    "nodes": dict.fromkeys(_PODS, 100),
    "step": dict.fromkeys(_PODS, 15.0),
    "gangs": dict.fromkeys(_PODS, 0.0),
    "gang_sizes": dict.fromkeys(_PODS, (2, 4, 8, 16)),
    "grouping": {"alibaba": "shape"},
    "pod_minutes": {"cluster": 20.0},
    "weight": {"cluster": ()},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("form", choices=("bitbrains", "google", *_PODS), help="a public trace, or a dump of your own cluster")
    add("path", metavar="PATH", help="the trace's folder or file; for cluster, what `fairshare plan -f` takes")
    add("--alpha", type=alpha, action="append", metavar="A", help="may be repeated (default 1, 3 and inf)")
    add("--seed", type=whole(0, 2**32), default=0, metavar="N", help="of everything that is drawn (default 0)")
    add("--runs", type=whole(1, 100), default=1, metavar="N", help="repeat with the next seeds, and show the spread")
    add("--report", metavar="FILE", help="also write one HTML page of plots; needs fairshare[plot]")

    add = parser.add_argument_group("for some forms").add_argument
    add("--instants", type=whole(1, 10000), metavar="N", help=_help("instants", "random instants"))
    add("--hours", type=between(0.01, 48), metavar="H", help=_help("hours", "virtual time"))
    add(
        "--load",
        type=between(0.01, 100),
        metavar="X",
        help=_help("load", "demand over the busiest resource's capacity"),
    )
    add("--nodes", type=whole(1, 10000), metavar="N", help=_help("nodes", "keep about this many nodes"))
    add("--step", type=between(1, 600), metavar="SECONDS", help=_help("step", "between scheduling rounds"))
    add("--gangs", type=between(0, 1), metavar="PART", help=_help("gangs", "of the pods that are made into gangs"))
    add("--gang-sizes", type=_sizes, metavar="N,N", help=_help("gang_sizes", "each as likely"))
    add("--grouping", choices=("shape", "random"), help=_help("grouping", "of pods into namespaces"))
    add("--pod-minutes", type=between(0.1, 10000), metavar="M", help=_help("pod_minutes", "a pod's mean run time"))
    add("--weight", type=weight, action="append", metavar="NS=W", help="as for plan; may be repeated (cluster)")


def _sizes(text: str) -> tuple[int, ...]:
    return tuple(sorted({whole(2, 1000)(size.strip()) for size in text.split(",")}))


def _help(flag: str, meaning: str) -> str:
    forms: dict[str, list[str]] = {}
    for form, value in DEFAULTS[flag].items():
        shown = ",".join(map(str, value)) if isinstance(value, tuple) else str(value).removesuffix(".0")
        forms.setdefault(shown, []).append(form)
    defaults = "; ".join(f"{value} for {', '.join(each)}" for value, each in forms.items())
    return f"{meaning} (default: {defaults})"
