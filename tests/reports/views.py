"""What each report says of a `World`."""

import msgspec

from fairshare.reports.explaining.explanation import explain
from fairshare.reports.explaining.hints import OperatorSettings
from fairshare.reports.namespace_report import NamespaceReporter
from fairshare.reports.statuses.fair_share_status import FairShareStatus, fair_share_status, report_from
from fairshare.reports.waits import Waits


def explained(world, pod):
    settings = OperatorSettings(enforcement="full", rules=world.scheduler.rules, now=world.now)
    return explain(world.pods[pod.uid], world.scheduler.decision, settings)


def in_status(world, namespace):
    return NamespaceReporter(world.plan, transient=True).of(namespace, Waits(world.scheduler.decision))


def in_fair_share(world, namespace):
    """As a tenant reads it back."""
    status = fair_share_status(
        NamespaceReporter(world.plan).of(namespace, Waits(world.scheduler.decision)), None, None, "now"
    )
    return report_from(namespace, msgspec.json.decode(msgspec.json.encode(status), type=FairShareStatus))
