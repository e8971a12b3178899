"""The flags and the help of `fairshare usage`."""

from fairshare.cli.flags.common_flags import Commands, add_cluster, add_command, with_default
from fairshare.cli.flags.flag_types import duration

_USAGE = """\
A team's row includes its sub-teams and their namespaces. With -o, memory is in
byte-hours. In CSV, a name that a spreadsheet would convert, such as 007, gets an
apostrophe in front.

The record of use covers 92 days. Old periods are merged to save space. If --since
falls inside a period, its hours count in proportion to the time that is included.
While no operator leads, the last known use is assumed to go on, for up to 10 minutes.

You need to get ConfigMaps and Leases where fairshare is installed. If no operator
runs, you also need to list ConfigMaps in all namespaces, to find the record.
"""


def add_usage(commands: Commands) -> None:
    parser = add_command(commands, "usage", "show resource-hours used, due, borrowed and lent")
    parser.epilog = _USAGE
    add = parser.add_argument
    add("--since", type=duration, default="7d", metavar="TIME", help=with_default("such as 12h or 30d"))
    add("--by", choices=("namespace", "team"), default="namespace", help=with_default("what a row stands for"))
    add("-o", "--output", choices=("json", "yaml", "csv"), help="print this instead of a table")
    add_cluster(parser, "show only this namespace, or the teams above it")
