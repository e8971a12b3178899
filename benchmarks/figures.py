"""A measured figure beside its baseline and its target."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

_MOST_GROWTH = 12  # for ten times the size


@dataclass(frozen=True)
class Figure:
    """`most` and `least` bound the value; with `relative`, its ratio to the baseline. Infinity is a time-out."""

    name: str
    value: float
    unit: str
    baseline: float | None = None
    baseline_name: str = ""
    most: float | None = None
    least: float | None = None
    relative: bool = False
    grows: bool = False  # with the cluster, so that it is compared across sizes
    no_worse: bool = False  # than an earlier commit: if that is measured too, it is the target
    note: str = ""

    @property
    def judged(self):
        """The value, or its ratio to the baseline. NaN if there is no ratio to take."""
        if not self.relative:
            return self.value
        return self.value / self.baseline if 0 < self.baseline < math.inf else math.nan

    @property
    def met(self):
        """None if there is no target."""
        if self.most is None and self.least is None:
            return None
        if not math.isfinite(self.judged):
            return False
        return self.judged <= self.most if self.least is None else self.judged >= self.least

    def beside(self, earlier, commit):
        """With the same figure of an earlier commit."""
        if self.baseline is not None:
            return replace(self, note=f"{commit}: {_single(earlier)}; {self.note}".removesuffix("; "))
        target = {"most": 1, "relative": True} if self.no_worse else {}
        return replace(self, baseline=earlier.value, baseline_name=commit, **target)

    def __str__(self):
        baseline = target = ""
        if self.baseline is not None:
            baseline = f"{self.baseline_name} {_amount(self.baseline, self.unit)}"
            if self.baseline and math.isfinite(self.value + self.baseline):
                baseline += f" ({self.value / self.baseline:.3f}×)"
        if self.met is not None:
            bound = f"<= {self.most:g}" if self.least is None else f">= {self.least:g}"
            target = bound + ("×" if self.relative else f" {self.unit}")
        verdict = {True: "met", False: "MISSED", None: ""}[self.met]
        value = _amount(self.value, self.unit)
        return f"{self.name:66} {value:>12}  {baseline:36} {target:12} {verdict:6} {self.note}".rstrip()


def _amount(value, unit):
    if not math.isfinite(value):
        return "timed out"
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"


def _single(figure):
    has_ratio = figure.relative and math.isfinite(figure.judged)
    return f"{figure.judged:.3f}×" if has_ratio else _amount(figure.value, figure.unit)


def median(runs):
    """The middle one of a figure's runs, whole, so that value and baseline belong together. Of two, the worse."""

    def badness(figure):
        if not math.isfinite(figure.judged):
            return math.inf
        return figure.judged if figure.least is None else -figure.judged

    middle = sorted(runs, key=badness)[len(runs) // 2]
    if len(runs) == 1:
        return middle
    return replace(middle, note=f"of {', '.join(map(_single, runs))}; {middle.note}".removesuffix("; "))


def report(figures):
    """Prints each figure as it comes, then the medians of those that came more than once. Returns one of each."""
    runs = defaultdict(list)
    for figure in figures:
        print(figure, flush=True)
        runs[figure.name].append(figure)
    medians = [median(each) for each in runs.values()]
    if repeated := [figure for figure in medians if len(runs[figure.name]) > 1]:
        print("\nMedians", *repeated, sep="\n", flush=True)
    return medians


def growth(tenth, whole):
    """The cost of ten times the size, from two runs' figures."""
    before = {figure.name: figure.value for figure in tenth}
    return [
        Figure(figure.name, figure.value, figure.unit, before[figure.name], "a tenth", _MOST_GROWTH, relative=True)
        for figure in whole
        if figure.grows and figure.name in before
    ]
