"""`fairshare advise`: which nodes to add or give up, and what keeps devices idle."""

import argparse
import sys
from collections.abc import Mapping
from typing import Any

from fairshare.advice.next_node import next_nodes
from fairshare.advice.other_models import other_models
from fairshare.advice.resizing import pool_named
from fairshare.advice.spare_nodes import spare_nodes
from fairshare.advice.stranded import stranded_devices
from fairshare.advice.what_if import WhatIf
from fairshare.cli.commands.plan import solve_as_asked
from fairshare.cli.output import emit, first_few, print_table, print_warnings
from fairshare.cli.warning_order import in_order
from fairshare.cluster.objects.accelerators import is_device
from fairshare.reports.amounts import Figures, as_quantity, in_reading_order, in_units
from fairshare.reports.plan_report import warnings
from fairshare.shares.history.prices import node_price


def run(args: argparse.Namespace) -> int:
    reading, state, plan, input_warnings = solve_as_asked(args)
    prices = reading.installation.prices if reading.installation else {}
    costs = {pool.name: cost for pool in plan.demand.pools if prices and (cost := node_price(prices, pool))}
    costs |= {pool_named(plan, name, "--cost").name: cost for name, cost in args.costs}
    what_if = WhatIf(state, state.snapshot(), plan, args.alpha or reading.alpha)
    report = _advice(what_if, costs, args.namespace)
    if costs and (uncosted := [each["pool"] for each in report["add"] if each["cost"] is None]):
        more = f" and {len(uncosted) - 1} more pools" if uncosted[1:] else ""
        lacking = "price or --cost" if prices else "--cost"
        input_warnings.append(f"no {lacking} is given for {uncosted[0]}{more}, and a pool without one is ranked last")
    report["warnings"] = in_order([*input_warnings, *what_if.warnings, *warnings(plan, args.namespace)])
    if args.output:
        emit(report, args.output)
        return 0
    _print(report, with_costs=bool(costs))
    sys.stdout.flush()
    print_warnings(report["warnings"])
    return 0


def _advice(what_if: WhatIf, costs: Mapping[str, float], namespace: str | None) -> dict[str, Any]:
    return {
        "add": [
            {
                "pool": each.pool,
                "work": _rounded(each.serves.work),
                "gain": _figures(each.gain.amounts),
                "starts": in_units(each.starts.amounts.items()),
                "binds": each.binds,
                "cost": each.cost,
                "workPerCost": each.cost and _rounded(each.serves.work / each.cost),
            }
            for each in next_nodes(what_if, costs, namespace)
        ],
        "stranded": [
            {
                "pool": each.pool,
                "device": each.device,
                "lacks": each.lacks,
                "idle": each.idle,
                "gain": _rounded(each.gain),
            }
            for each in stranded_devices(what_if)
        ],
        "remove": [
            {"pool": each.pool, "nodes": each.nodes, "of": each.of, "saves": each.saves and _rounded(each.saves, 9)}
            for each in spare_nodes(what_if, costs)
        ],
        "accept": [
            {
                "namespace": each.namespace,
                "label": each.label,
                "model": each.model,
                "work": _rounded(each.gain.work),
                "gain": _figures(each.gain.amounts),
                "fromOthers": _figures(each.from_others),
            }
            for each in other_models(what_if, namespace)
        ],
    }


def _rounded(figure: float, digits: int = 4) -> float:
    """Rounds to a few significant digits, since a difference of two shares is less precise than either share."""
    return float(f"{figure:.{digits}g}")


def _figures(amounts: Mapping[str, float]) -> Figures:
    figures = in_units(amounts.items())
    return {r: _rounded(f / 2**20) * 2**20 if r == "memory" else _rounded(f) for r, f in figures.items()}


def _print(report: dict[str, Any], *, with_costs: bool) -> None:
    _section(
        "One more node, the best first:",
        "No pool's next node would serve more.",
        [
            {"POOL": each["pool"], "WORK": f"+{100 * each['work']:.3g}%"}
            | ({"COST": _money(each["cost"]), "WORK/COST": _per_cost(each["workPerCost"])} if with_costs else {})
            | {"BINDS": ",".join(each["binds"]) or "<none>", "STARTS": f"{each['starts'].get('pods', 0):g}"}
            | {"GAIN": _amounts(each["gain"])}
            for each in report["add"]
        ],
    )
    _section(
        "\nStranded devices:",
        "\nNo device is stranded for lack of CPU or memory.",
        [
            {
                "POOL": each["pool"],
                "DEVICE": each["device"],
                "LACKS": ",".join(each["lacks"]),
                "IDLE": str(each["idle"]),
                "GAIN": as_quantity(each["device"], each["gain"]),
            }
            for each in report["stranded"]
        ],
    )
    _section(
        "\nNodes that could all go without lowering a share:",
        "\nNo node was found that could go without lowering a share.",
        [
            {"POOL": each["pool"], "SPARE": f"{len(each['nodes'])}/{each['of']}"}
            | ({"SAVES": _money(each["saves"])} if with_costs else {})
            | {"NODES": first_few(each["nodes"])}
            for each in report["remove"]
        ],
    )
    _section(
        "\nAccepting another model:",
        "\nAccepting another GPU model would raise no share.",
        [
            {
                "NAMESPACE": each["namespace"],
                "MODEL": each["model"],
                "GAIN": _amounts(_devices(each["gain"])),
                "FROM-OTHERS": _amounts(_devices(each["fromOthers"])),
            }
            for each in report["accept"]
        ],
    )


def _section(title: str, if_empty: str, rows: list[dict[str, str]]) -> None:
    print(title if rows else if_empty)
    if rows:
        print_table(list(rows[0]), [list(row.values()) for row in rows])


def _amounts(figures: Figures) -> str:
    signed = (f"{r}={'-' * (figures[r] < 0)}{as_quantity(r, abs(figures[r]))}" for r in in_reading_order(figures))
    return ",".join(signed) or "0"


def _devices(figures: Figures) -> Figures:
    return {resource: figure for resource, figure in figures.items() if is_device(resource)}


def _money(amount: float | None) -> str:
    return "<none>" if amount is None else f"{amount:.9g}"


def _per_cost(work: float | None) -> str:
    return "<none>" if work is None else f"{100 * work:.3g}%"
