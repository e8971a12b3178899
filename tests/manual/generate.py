"""`make docs`: fills each `<!-- generated:NAME -->` section of the manual from the source."""

import argparse
import re
from collections import defaultdict

import yaml

from fairshare.cli.commands.plan import solve_as_asked
from fairshare.cli.main import build_parser
from fairshare.runtime import metrics
from tests.localcluster.cluster import CHART, ROOT
from tests.manual.pages import PAGES

SECTION = re.compile(r"(<!-- generated:([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)
# The others have a page of their own or are run by the chart, so their flags are only named.
EVERYDAY_COMMANDS = ("plan", "advise", "status", "explain", "usage", "check")
COMMON_FLAGS = ("--help", "--kubeconfig", "--context", "--namespace", "--output", "--filename")


def table(header, rows):
    lines = [" | ".join(cell.replace("|", "\\|") for cell in row) for row in (header, *rows)]
    lines = [f"| {line} |" for line in lines]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]]) + "\n"


def code(*names):
    return ", ".join(f"`{name}`" for name in names)


def sentence(text):
    return text[0].upper() + text[1:]


def _subcommands():
    (commands,) = (each for each in build_parser()._actions if isinstance(each, argparse._SubParsersAction))
    for choice in commands._choices_actions:
        actions = commands.choices[choice.dest]._actions
        own = [each for each in actions if each.option_strings and not set(each.option_strings) & set(COMMON_FLAGS)]
        yield choice.dest, choice.help, own


def commands():
    return table(("Command", "What it does"), ((code(name), sentence(text)) for name, text, _ in _subcommands()))


def flags():
    users = defaultdict(list)
    for name, _, actions in _subcommands():
        for action in actions if name in EVERYDAY_COMMANDS else ():
            value = action.metavar or "|".join(action.choices or ())
            spelling = code(f"{action.option_strings[-1]} {value}".strip())
            users[spelling, sentence(action.help % vars(action))].append(name)
    return table(("Flag", "Of", "Meaning"), ((flag, code(*of), text) for (flag, text), of in users.items()))


def other_flags():
    rows = (
        (code(name), code(*(action.option_strings[0] for action in actions)))
        for name, _, actions in _subcommands()
        if actions and name not in EVERYDAY_COMMANDS
    )
    return table(("Command", "Flags"), rows)


def described_values(text):
    """The paths that each comment describes, and its first line. It reaches to the next comment or the block's end."""
    lines, rows = text.splitlines(), []

    def comment_above(number):
        start = number
        while start and lines[start - 1].lstrip().startswith("#"):
            start -= 1
        return lines[start].strip(" #") if start < number else None

    def walk(mapping, path):
        row = None
        for key, value in mapping.value:
            here = (*path, key.value)
            if comment := comment_above(key.start_mark.line):
                rows.append(row := ([here], comment))
            elif isinstance(value, yaml.MappingNode) and value.value:
                walk(value, here)
                row = None
            elif row and lines[key.start_mark.line - 1].strip():
                row[0].append(here)
            else:
                raise ValueError(f"values.yaml has no comment for {'.'.join(here)}")

    walk(yaml.compose(text), ())
    return rows


def values():
    text = (CHART / "values.yaml").read_text()
    defaults = yaml.safe_load(text)

    def default(path):
        value = defaults
        for key in path:
            value = value[key]
        return yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=999).strip()[1:-1]

    rows = (
        (code(*map(".".join, paths)), code(*dict.fromkeys(map(default, paths))), comment.removesuffix("."))
        for paths, comment in described_values(text)
    )
    return table(("Value", "Default", "Meaning"), rows)


def _metric_families():
    """Name, labels and help. Those about a cluster exist only once there is a plan."""
    _, state, plan, _ = solve_as_asked(build_parser().parse_args(["plan", "-f", str(ROOT / "examples/dump.yaml")]))
    for family in metrics.ClusterCollector(state.snapshot, lambda: plan, dict).collect():
        yield family.name, family._labelnames, family.documentation
    for metric in vars(metrics).values():
        if isinstance(metric, metrics.Counter | metrics.Gauge | metrics.Histogram):
            name = metric._name + "_total" * isinstance(metric, metrics.Counter)
            yield (
                name,
                metric._labelnames,
                "Histogram. " * isinstance(metric, metrics.Histogram) + metric._documentation,
            )


def metric_table():
    rows = ((code(name), code(*labels), text.removesuffix(".")) for name, labels, text in _metric_families())
    return table(("Metric", "Labels", "Meaning"), rows)


def alerts():
    def row(rule):
        summary = re.sub(r"{{ \$labels\.(\w+) }}", lambda label: label[1].upper(), rule["annotations"]["summary"])
        return code(rule["alert"]), rule.get("for", ""), summary.removesuffix(".")

    groups = yaml.safe_load((CHART / "monitoring/alerts.yaml").read_text())["groups"]
    return table(("Alert", "After", "Meaning"), (row(rule) for group in groups for rule in group["rules"]))


def _schema(plural, part):
    (version,) = yaml.safe_load((CHART / "crds" / f"{plural}.yaml").read_text())["spec"]["versions"]
    return version["schema"]["openAPIV3Schema"]["properties"][part]["properties"]


def fields(plural, part):
    def row(name, field):
        inner = field.get("items", field).get("properties", {})
        text = " ".join(filter(None, (field.get("description"), inner and f"Has {code(*inner)}")))
        return code(name + "[]" * ("items" in field)), text.removesuffix(".")

    return table((f"Field of `{part}`", "Meaning"), (row(*each) for each in _schema(plural, part).items()))


SECTIONS = {
    "commands": commands,
    "flags": flags,
    "other-flags": other_flags,
    "values": values,
    "metrics": metric_table,
    "alerts": alerts,
    "fairshare-status": lambda: fields("fairshares", "status"),
    "team-spec": lambda: fields("teams", "spec"),
    "team-status": lambda: f"Its `status` has {code(*_schema('teams', 'status'))}.\n",
}


def filled(text):
    return SECTION.sub(lambda section: section[1] + SECTIONS[section[2]]() + section[3], text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(filled(page.read_text()))
