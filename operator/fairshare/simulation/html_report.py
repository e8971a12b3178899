"""One HTML page that needs no other file. Only this module needs matplotlib."""

import base64
import io
import warnings
from statistics import fmean
from typing import Any

import jinja2
import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fairshare.simulation.results import Curves, Section, Study

_MOST_GROUPS = 20
_LONGEST_LABEL = 24
_TALLEST_FRACTION = 2
# Names come from users, and matplotlib would read dollar signs in them as mathematics.
_STYLE: Any = {
    "text.parse_math": False,
    "svg.hashsalt": "fairshare",
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_PAGE = """\
<!doctype html><html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>fairshare simulate {{ study.form }}</title><style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
.wide { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .6rem; text-align: right; border-bottom: 1px solid #ddd; white-space: nowrap }
th:first-child, td:first-child { text-align: left } th { font-size: 80% } img { max-width: 100% }
</style></head><body><h1>fairshare simulate {{ study.form }}</h1>
<p>{{ facts | join("; ") }}</p>
{% if study.runs[1:] %}
<p>A figure is the mean over the runs, with the least and the most. Curves are of the first run.</p>
{% endif %}
{% for warning in study.warnings %}<p><strong>Warning:</strong> {{ warning }}</p>{% endfor %}
<div class="wide"><table>
{% for row in rows %}{% set tag = "th" if loop.first else "td" %}
<tr>{% for cell in row %}<{{ tag }}>{{ cell | escape | replace("(", "<br>(" | safe) }}</{{ tag }}>{% endfor %}</tr>
{% endfor %}
</table></div>
{% for title, image in images %}<h2>{{ title }}</h2><img alt="{{ title }}" src="{{ image }}">{% endfor %}
</body></html>
"""


def page(study: Study) -> str:
    headers, rows = study.table()
    facts = [f"{key}: {_in_words(value)}" for key, value in (study.settings | study.runs[0].workload).items()]
    with matplotlib.rc_context(_STYLE):
        charts = [(section.title, _bars(study, section)) for section in study.sections if study.keys(section)]
        charts += [(curves.title, _lines(curves, study.mechanisms)) for curves in study.runs[0].curves]
        images = [(title, _embedded(chart)) for title, chart in charts]
    template = jinja2.Environment(autoescape=True, trim_blocks=True, keep_trailing_newline=True).from_string(_PAGE)
    return template.render(study=study, facts=facts, rows=[headers, *rows], images=images)


def _in_words(value: object) -> str:
    if isinstance(value, dict):
        value = [f"{key}={_in_words(each)}" for key, each in value.items()]
    if isinstance(value, list | tuple):
        return ", ".join(map(_in_words, value)) or "none"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _new_chart() -> tuple[Figure, Axes]:
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    axes = figure.add_subplot(axisbelow=True)
    axes.grid(axis="y", color="#e4e4e4")
    return figure, axes


def _bars(study: Study, section: Section) -> Figure:
    figure, axes = _new_chart()
    values = {key: [study.values(name, section, key) for name in study.mechanisms] for key in study.keys(section)}
    keys = list(values)
    if len(keys) > _MOST_GROUPS:
        keys = sorted(keys, key=lambda key: min(min(each, default=np.inf) for each in values[key]))[:_MOST_GROUPS]
        axes.set_xlabel(f"the lowest {_MOST_GROUPS} of {len(values)}")
    width = 0.8 / len(study.mechanisms)
    for index, name in enumerate(study.mechanisms):
        runs = [values[key][index] or [np.nan] for key in keys]
        least, mean, most = (np.array([summary(each) for each in runs]) for summary in (min, fmean, max))
        spread = np.abs([mean - least, most - mean]) if len(study.runs) > 1 else None
        places = np.arange(len(keys)) - 0.4 + (index + 0.5) * width
        axes.bar(places, mean, width, yerr=spread, error_kw={"linewidth": 0.7}, label=name, color=f"C{index}")
    labels = [ascii(key[:_LONGEST_LABEL])[1:-1] for key in keys]  # SVG cannot hold control characters
    crowded = len(keys) > 8
    axes.set_xticks(range(len(keys)), labels, rotation=45 * crowded, ha="right" if crowded else "center")
    if section.unit == "fraction":
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        if axes.get_ylim()[1] > _TALLEST_FRACTION:  # one namespace far above its floor would flatten the rest
            axes.set(ylim=(0, _TALLEST_FRACTION), ylabel=f"cut off at {_TALLEST_FRACTION:.0%}")
    else:
        axes.set_ylabel(section.unit)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _lines(curves: Curves, mechanisms: list[str]) -> Figure:
    figure, axes = _new_chart()
    for name, (x, y) in curves.lines.items():
        color = f"C{mechanisms.index(name)}" if name in mechanisms else "black"
        if curves.logarithmic:
            axes.plot(x, np.log10(np.maximum(y, 1e-32)), label=name, color=color)
        else:
            axes.plot(x, y, label=name, color=color, linewidth=1.1)
    axes.set(xlabel=curves.x_label, ylabel="log10 of " * curves.logarithmic + curves.y_label)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _embedded(figure: Figure) -> str:
    svg = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # about the layout of a crowded chart
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
