"""`fairshare explain`: why a pod waits."""

import argparse
import time
from difflib import get_close_matches

import msgspec

from fairshare.cli.inputs import tenant
from fairshare.cli.inputs.dumps import read_dumps
from fairshare.cli.inputs.live import read_live
from fairshare.cli.inputs.reading import Reading, scheduler_message
from fairshare.cli.output import emit, print_paragraph, print_warnings
from fairshare.cli.warning_order import in_order
from fairshare.cluster.parsing.core_kinds import read_pod
from fairshare.cluster.records import Pod
from fairshare.errors import InputError
from fairshare.kube.api import ApiError, Credentials
from fairshare.reports.explaining.explanation import explain
from fairshare.reports.explaining.hints import OperatorSettings
from fairshare.reports.explaining.sentences import Explanation
from fairshare.reports.explaining.tenant_explanation import explain_to_tenant


def run(args: argparse.Namespace) -> int:
    kind, _, name = args.pod.rpartition("/")
    if kind not in ("", "po", "pod", "pods") or not name.strip("."):
        raise InputError(f"{args.pod!r} is not a pod; write NAME or pod/NAME, and give its namespace with -n")
    if args.files:
        explanation, warnings = _computed(read_dumps(args.files), args.namespace, name)
    else:
        credentials = Credentials.load(args.kubeconfig, args.context)
        explanation, warnings = _live(credentials, args.namespace or credentials.namespace, name)
    if args.output:
        emit(msgspec.to_builtins(explanation) | {"warnings": in_order(warnings)}, args.output)
    else:
        for sentence in explanation.sentences:
            print_paragraph(sentence)
        print_warnings(warnings)
    return 0


def _live(credentials: Credentials, namespace: str, name: str) -> tuple[Explanation, list[str]]:
    try:
        return _computed(read_live(credentials), namespace, name)
    except ApiError as error:
        if error.status != 403:
            raise
    found = tenant.read_pod(credentials, namespace, name)
    pod = read_pod(found) if found else None
    if not (found and pod):
        raise InputError(f"namespace {namespace} has no running or waiting pod {name}; check the name and -n")
    report, own = tenant.read_report(credentials, namespace), tenant.read_pods(credentials, namespace)
    explanation = explain_to_tenant(pod, report, scheduler_message(found), own)
    return explanation, ["you may not list the cluster's nodes and pods, so this leaves out other namespaces"]


def _computed(reading: Reading, namespace: str | None, name: str) -> tuple[Explanation, list[str]]:
    for (its_namespace, its_name), problem in reading.damaged_pods.items():
        if its_name == name and namespace in (None, its_namespace):
            raise InputError(problem)
    pod = _find([record for record in reading.records if isinstance(record, Pod)], namespace, name)
    settings = OperatorSettings(reading.alpha, reading.enforcement, reading.rules, time.time())
    explanation = explain(pod, reading.decide(settings.now), settings, reading.scheduler_said.get(pod.uid, ""))
    return explanation, reading.warnings


def _find(pods: list[Pod], namespace: str | None, name: str) -> Pod:
    """Finds the pod by name. `namespace` may be None, since a dump has no kubeconfig context to give a default."""
    namesakes = [pod for pod in pods if pod.name == name]
    found = [pod for pod in namesakes if namespace in (None, pod.namespace)]
    if len(found) == 1:
        return found[0]
    if len(found) > 1:
        raise InputError(f"{len(found)} namespaces have a pod {name}; pick one, such as -n {found[0].namespace}")
    nearby = [pod.name for pod in pods if namespace in (None, pod.namespace)]
    if namesakes:
        hint = f"try -n {namesakes[0].namespace}"
    elif close := get_close_matches(name, nearby[:5000], n=1):
        hint = f"did you mean {close[0]}?"
    else:
        hint = "check the name and -n"
    raise InputError(
        f"{f'namespace {namespace}' if namespace else 'the input'} has no running or waiting pod {name}; {hint}"
    )
