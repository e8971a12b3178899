"""How much of a month's detail fits in its ConfigMap: `python -m benchmarks.billing`.

It is the worst case: everyone runs every day, and every number is random. Each namespace uses CPU, memory and one of
four GPU models. The limit is 900 KB.
"""

import time
from dataclasses import replace

import numpy as np

from fairshare.reports.resource_hours import estimated, usage_rows
from fairshare.shares.history import stored
from fairshare.shares.history.calendar import DAY, month_span
from fairshare.shares.history.record import Period, Rates, UsageRecord
from fairshare.shares.history.table import MEASURES, USED, Member, Table

COLUMNS = [("cpu", ""), ("memory", ""), *(("nvidia.com/gpu", model) for model in ("A100", "H100", "L4", "T4"))]
START, END = month_span(683)


def days_of(namespaces: int, users: int) -> list[Period]:
    rng, each = np.random.default_rng(0), users // namespaces
    owners = [Member("Namespace", f"namespace-{n}", f"team-{n // 10}") for n in range(namespaces)]
    homes = (owners[n // each] for n in range(users))
    owners += [Member("User", f"{home.name}/{rng.bytes(5).hex()}", home.team) for home in homes]
    scale = np.zeros((namespaces, len(COLUMNS)))
    scale[:, :2], scale[np.arange(namespaces), 2 + np.arange(namespaces) % 4] = (100, 2**38), 10

    def hours() -> Table:
        values = np.zeros((len(owners), len(COLUMNS), len(MEASURES)))
        values[:namespaces, :, :5] = rng.random((namespaces, len(COLUMNS), 5)) * scale[:, :, None]
        parts = rng.dirichlet(np.ones(each), (namespaces, len(COLUMNS))) if each else np.zeros((*scale.shape, 0))
        used = values[:namespaces, :, USED, None] * parts
        values[namespaces:, :, USED] = used.transpose(0, 2, 1).reshape(users, len(COLUMNS))
        return Table(owners, COLUMNS, values)

    return [Period(day, day + DAY, hours(), merged=True) for day in np.arange(START, END, DAY).tolist()]


def main() -> None:
    print("namespaces  users  stored KB  namespaces' days  users' days  users kept  worst total  current KB  s")
    for namespaces, users in ((100, 1000), (400, 0), (1000, 0), (1000, 10_000), (2000, 20_000)):
        days = days_of(namespaces, users)
        began = time.process_time()
        data = stored.encode_month(UsageRecord(periods=tuple(days)))
        seconds, month = time.process_time() - began, stored.decode(data).periods
        by_day = [
            not any(billed for _, billed in estimated(month, START + DAY, START + 2 * DAY, by))
            for by in ("namespace", "user")
        ]
        kept = len({owner for period in month for owner in period.hours.of_users().owners})
        before, after = (np.array([row["used"] for row in usage_rows(each, "namespace")]) for each in (days, month))
        error = np.abs(after / before - 1).max()
        parts = dict(
            zip((each.owner for each in days[0].hours.owners), days[0].hours.values[:, 0, USED] / 1e5, strict=True)
        )
        current = replace(UsageRecord(END, Rates(days[0].hours, parts), tuple(days[1:3])), past=parts)
        print(
            f"{namespaces:10} {users:6} {len(data) // 1000:10} {by_day[0]!s:>17} {by_day[1]!s:>12} "
            f"{kept:11} {error:12.0e} {len(stored.encode(current)) // 1000:11} {seconds:4.1f}"
        )


if __name__ == "__main__":
    main()
