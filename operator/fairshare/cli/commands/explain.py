"""`fairshare explain`: why a pod waits, or the pods of a controller or a gang."""

import argparse
import time
from collections.abc import Sequence

import msgspec
from msgspec.structs import replace

from fairshare.cli.inputs import tenant
from fairshare.cli.inputs.controllers import list_controllers
from fairshare.cli.inputs.dumps import read_dumps
from fairshare.cli.inputs.live import read_live
from fairshare.cli.inputs.published_starts import read_starts
from fairshare.cli.inputs.reading import Reading, scheduler_message
from fairshare.cli.output import emit, print_paragraph, print_warnings
from fairshare.cli.targets import Target, find, parse_target
from fairshare.cli.warning_order import in_order
from fairshare.cluster.parsing.core_kinds import read_pod
from fairshare.cluster.records import Pod
from fairshare.errors import InputError
from fairshare.kube.api import ApiError, Credentials
from fairshare.reports.explaining.explanation import explain
from fairshare.reports.explaining.hints import OperatorSettings, history_after
from fairshare.reports.explaining.sentences import Explanation, with_start
from fairshare.reports.explaining.tenant_explanation import as_tenant_sees_it, explain_to_tenant, start_for_tenant
from fairshare.reports.explaining.workloads import Summary, explain_workload, likeness_in
from fairshare.reports.start_times.start import PublishedStart
from fairshare.reports.start_times.start_times import StartTimes

_Answer = tuple[Explanation, Summary | None]  # a single pod has no summary


def run(args: argparse.Namespace) -> int:
    target = parse_target(args.pod)
    if args.files:
        reading = read_dumps(args.files)
        (explanation, summary), warnings = _computed(reading, args.namespace, target), reading.warnings
    else:
        credentials = Credentials.load(args.kubeconfig, args.context)
        (explanation, summary), warnings = _live(credentials, args.namespace or credentials.namespace, target)
    if args.output:
        workload = {"workload": msgspec.to_builtins(summary)} if summary else {}
        emit(msgspec.to_builtins(explanation) | workload | {"warnings": in_order(warnings)}, args.output)
    else:
        for sentence in explanation.sentences:
            print_paragraph(sentence)
        print_warnings(warnings)
    return 0


def _live(credentials: Credentials, namespace: str, target: Target) -> tuple[_Answer, list[str]]:
    try:
        reading = read_live(credentials)
    except ApiError as error:
        if error.status != 403:
            raise
        return _for_tenant(credentials, namespace, target), [tenant.LEAVES_OUT]
    reading.controllers = list_controllers(credentials, namespace, target.kind)
    return _computed(reading, namespace, target, read_starts(credentials, namespace)), reading.warnings


def _computed(
    reading: Reading, namespace: str | None, target: Target, published: Sequence[PublishedStart] = ()
) -> _Answer:
    found = find(target, reading, namespace)
    settings = OperatorSettings(reading.alpha, reading.enforcement, reading.rules, time.time())
    decision = reading.decide(settings.now)

    pods = [found] if isinstance(found, Pod) else found.pods
    starts = StartTimes(decision, history_after(decision), settings, pods, published=published)

    def of_pod(pod: Pod) -> Explanation:
        explanation = explain(pod, decision, settings, reading.scheduler_said.get(pod.uid, ""))
        return with_start(explanation, starts.of(pod, explanation.reason), settings.now)

    if isinstance(found, Pod):
        return of_pod(found), None
    return explain_workload(found, of_pod, likeness_in(decision, found.namespace))


def _for_tenant(credentials: Credentials, namespace: str, target: Target) -> _Answer:
    """Reads nothing outside the namespace."""
    stored = tenant.read_pod(credentials, namespace, target.name) if target.prefers_pod else None
    report = tenant.read_report(credentials, namespace)
    starts, now = read_starts(credentials, namespace) if report else [], time.time()

    users = tenant.read_users(credentials, report)

    def explained(pod: Pod, scheduler_said: str, own: Sequence[Pod]) -> Explanation:
        if users:
            pod, *own = (replace(each, user=users.user_of(each, ())) for each in (pod, *own))
        explanation = explain_to_tenant(pod, report, scheduler_said, own)
        return with_start(explanation, start_for_tenant(pod, starts, own, now), now)

    if stored and (pod := read_pod(stored)):
        return explained(pod, scheduler_message(stored), tenant.read_pods(credentials, namespace)), None
    reading = tenant.read_namespace(credentials, namespace)
    reading.controllers = list_controllers(credentials, namespace, target.kind)
    own = [record for record in reading.records if isinstance(record, Pod)]

    def of_pod(pod: Pod) -> Explanation:
        return explained(pod, reading.scheduler_said.get(pod.uid, ""), own)

    try:
        found = find(target, reading, namespace)
    except InputError:
        # The owner that names a gang may be of a kind that the tenant cannot read. The FairShare still names one pod.
        examples = {queue.example for queue in report.queues if queue.gang == target.text} if report else set()
        if (example := next((pod for pod in own if pod.name in examples), None)) is None:
            raise
        found = example
    if isinstance(found, Pod):
        return of_pod(found), None
    return explain_workload(found, of_pod, lambda pod: as_tenant_sees_it(pod, report)[0])
