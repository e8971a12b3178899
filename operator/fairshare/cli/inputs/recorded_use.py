"""Reads the record of use: all of it, or else the copy that a namespace has of its own."""

from dataclasses import dataclass, field

from fairshare.cli.inputs.reading import Reading
from fairshare.cluster.teams.membership import opted_in
from fairshare.errors import FairshareError
from fairshare.kube import sources
from fairshare.kube.api import Api, ApiError
from fairshare.kube.release.history_store import find_records, read_days, read_recent
from fairshare.kube.release.installation import list_operators
from fairshare.kube.release.usage_records import read_copies
from fairshare.shares.history.copies import joined_copies
from fairshare.shares.history.prices import PriceChanges
from fairshare.shares.history.record import Period

_LACKING = "you may not read the whole record of use"


@dataclass
class RecordedUse:
    days: list[Period]
    recent: list[Period]  # the same use, of the last months only and with no users, but in periods of under a day
    prices: PriceChanges
    until: float
    warnings: list[str] = field(default_factory=list)


async def read_whole(
    api: Api, installation: tuple[str, str] | None, start: float, end: float, now: float
) -> RecordedUse:
    namespace, name, warnings = (*installation, []) if installation else await _find_installation(api)
    record = await read_recent(api, namespace, name, now)
    days = await read_days(api, namespace, name, record.periods, start, end)
    return RecordedUse(days, list(record.periods), record.prices, now, warnings)


async def read_own(api: Api, namespace: str, now: float) -> RecordedUse:
    try:
        copies = await read_copies(api, namespace)
    except ApiError as error:
        if error.status not in (403, 404):
            raise
        raise FairshareError(
            f"{_LACKING}, nor list usagerecords in namespace {namespace}; name your own with -n, or see "
            "`fairshare usage --help` for the rights"
        ) from error
    if not copies:
        raise FairshareError(f"{_LACKING}, and namespace {namespace} has no UsageRecord; name a managed one with -n")
    days, newest = joined_copies(copies, now)
    return RecordedUse(days, [], newest.prices, newest.at)


async def _find_installation(api: Api) -> tuple[str, str, list[str]]:
    """The namespace and name of the installation that runs, or else of one that left its record; and any warnings."""
    reading = Reading(operators=await list_operators(api))
    found = [] if reading.operators else await find_records(api)
    # A tenant can give its own pod or ConfigMap our labels. So if there are several candidates, read which namespaces
    # belong to tenants, and pass over the candidates in those.
    if len({pod.metadata.namespace for pod in reading.operators}) > 1 or len(found) > 1:
        for source in (sources.TEAMS, sources.NAMESPACES):
            pages = api.pages(source.path, source.object_type)  # type: ignore[var-annotated]
            listed = [record async for page in pages for item in page.items if (record := source.read(item))]
            reading.take([*reading.records, *listed])
    if installed := reading.installation:
        return installed.namespace, installed.name, reading.warnings
    if not found:
        raise FairshareError("no record of use was found in the cluster; fairshare keeps one once it is installed")
    tenants = opted_in(reading.records)
    (namespace, name), *others = [each for each in found if each[0] not in tenants] or found
    if others:
        reading.warnings.append(f"there are several records of use; using {namespace}/{name}-history")
    return namespace, name, reading.warnings
