"""What each report says of a `World`."""

import msgspec

from fairshare.reports.explaining.explanation import explain
from fairshare.reports.explaining.remedies import Regime
from fairshare.reports.statuses.fair_share_status import Status, standing_from, status_of
from fairshare.reports.statuses.namespace_standing import StandingReader
from fairshare.reports.waits import Waits


def explained(world, pod):
    regime = Regime(enforcement="full", rules=world.scheduler.rules, now=world.now)
    return explain(world.pods[pod.uid], world.scheduler.decision, regime)


def in_status(world, namespace):
    return StandingReader(world.plan, momentary=True).of(namespace, Waits(world.scheduler.decision))


def in_fair_share(world, namespace):
    """As a tenant reads it back."""
    status = status_of(StandingReader(world.plan).of(namespace, Waits(world.scheduler.decision)), None, None, "now")
    return standing_from(namespace, msgspec.json.decode(msgspec.json.encode(status), type=Status))
