"""What a simulation found, in a form that the table, the JSON and the report all read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, Literal

Progress = Callable[[float], None]  # called with the fraction of a run that is done
Measurements = dict[str, dict[str, float | None]]  # section -> key -> value, None where there was nothing to measure


@dataclass(frozen=True)
class Section:
    """Figures that share a unit: adjacent columns of the table, and one bar chart."""

    key: str
    title: str
    unit: Literal["fraction", "seconds", "ratio", "count"]
    column: str | None = "{}"  # makes a column's header from a figure's key; None keeps it out of the table

    def format(self, value: float) -> str:
        if self.unit == "fraction":
            return f"{value:.1%}"
        if self.unit == "ratio":
            return f"{value:.2f}"
        digits = 0 if value >= 100 or value == round(value) else 1
        return f"{value:.{digits}f}" + "s" * (self.unit == "seconds")


@dataclass(frozen=True)
class Curves:
    key: str
    title: str
    x_label: str
    y_label: str
    lines: dict[str, tuple[list[float], list[float]]]
    logarithmic: bool = False


@dataclass(frozen=True)
class SeedRun:
    """One seed's workload under every mechanism."""

    seed: int
    workload: dict[str, float]  # its size
    sections: Sequence[Section]
    mechanisms: dict[str, Measurements]
    curves: Sequence[Curves] = ()
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Study:
    form: str
    settings: dict[str, Any]
    runs: Sequence[SeedRun]

    @property
    def mechanisms(self) -> list[str]:
        return list(self.runs[0].mechanisms)

    @property
    def sections(self) -> Sequence[Section]:
        # the longest list, since a run that drew no gangs has no sections on gangs
        return max((run.sections for run in self.runs), key=len)

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(warning for run in self.runs for warning in run.warnings))

    def keys(self, section: Section) -> list[str]:
        figures = (figures for run in self.runs for figures in run.mechanisms.values())
        return list(dict.fromkeys(key for each in figures for key in each.get(section.key, ())))

    def values(self, mechanism: str, section: Section, key: str) -> list[float]:
        """One for each run that has the figure."""
        found = (run.mechanisms[mechanism].get(section.key, {}).get(key) for run in self.runs)
        return [value for value in found if value is not None]

    def table(self) -> tuple[list[str], list[list[str]]]:
        """Headers and rows. Over several runs a cell is the mean, then the least and the most."""
        columns = [(s, key, s.column.format(key)) for s in self.sections if s.column for key in self.keys(s)]
        headers = ["MECHANISM", *(header.upper().replace("_", "-") for _, _, header in columns)]
        return headers, [[name, *(self._cell(name, s, key) for s, key, _ in columns)] for name in self.mechanisms]

    def as_data(self) -> dict[str, Any]:
        means = [
            {"name": name} | {s.key: {key: self._mean(name, s, key) for key in self.keys(s)} for s in self.sections}
            for name in self.mechanisms
        ]
        runs = [
            {
                "seed": run.seed,
                "workload": run.workload,
                "mechanisms": [{"name": name, **figures} for name, figures in run.mechanisms.items()],
                "curves": {c.key: {name: {"x": x, "y": y} for name, (x, y) in c.lines.items()} for c in run.curves},
            }
            for run in self.runs
        ]
        settings = self.settings
        return {"form": self.form, "settings": settings, "mechanisms": means, "runs": runs, "warnings": self.warnings}

    def _mean(self, mechanism: str, section: Section, key: str) -> float | None:
        values = self.values(mechanism, section, key)
        return fmean(values) if values else None

    def _cell(self, mechanism: str, section: Section, key: str) -> str:
        values = self.values(mechanism, section, key)
        if not values:
            return "-"
        least, mean, most = (section.format(summary(values)) for summary in (min, fmean, max))
        return mean if least == most else f"{mean}({least.rstrip('%s')}..{most.rstrip('%s')})"


def alpha_name(alpha: float) -> str:
    return f"alpha={alpha:g}"


def part_of(progress: Progress, index: int, count: int) -> Progress:
    """A progress callback for part `index` of `count` equal parts of the work."""
    return lambda done: progress((index + done) / count)
