"""The commands that the chart's Jobs run: `apply-crds`, `certificates`, `check` and `hand-back`."""

import argparse

from fairshare.cli.commands.connection import connected
from fairshare.cli.output import print_message, print_table
from fairshare.errors import FairshareError
from fairshare.install.certificates import complete_webhooks, issue_if_missing, read_authority
from fairshare.install.checks import check_once, check_until_healthy
from fairshare.install.crds import apply_definition, read_definitions
from fairshare.install.hand_back.procedure import HandBack
from fairshare.kube.api import Api
from fairshare.kube.retrying_client import Client

_RESULTS = {True: "ok", False: "FAILED", None: "not tried"}


@connected
async def apply_crds(args: argparse.Namespace, api: Api) -> int:
    for definition in read_definitions(args.folder):
        await apply_definition(Client(api), definition)
        print_message(f"{definition['metadata']['name']} is up to date")
    return 0


@connected
async def certificates(args: argparse.Namespace, api: Api) -> int:
    client, namespace = Client(api), args.namespace or api.credentials.namespace
    if args.issue:
        issued = await issue_if_missing(client, namespace, args.name)
        print_message("Made a CA and two certificates" if issued else "Kept the certificates")
    if args.webhook:
        authority = await read_authority(client, namespace, args.name)
        await complete_webhooks(client, args.name, authority)
        print_message("The webhook has a secret path" + ", and the certificates' CA" * bool(authority))
    return 0


@connected
async def check(args: argparse.Namespace, api: Api) -> int:
    findings = await (check_until_healthy if args.wait else check_once)(api, args.namespace, probe=args.probe)
    print_table(("CHECK", "RESULT", "DETAIL"), [(each.check, _RESULTS[each.passed], each.detail) for each in findings])
    return 1 if any(each.passed is False for each in findings) else 0


@connected
async def hand_back(args: argparse.Namespace, api: Api) -> int:
    procedure = HandBack(api, args.namespace or api.credentials.namespace, args.name)
    outcome = await (procedure.uninstall() if args.uninstall else procedure.after_upgrade())
    print_message(f"Pods given to the default scheduler: {outcome.handed_back}")
    if outcome.gates_lifted:
        print_message(f"Gates lifted: {outcome.gates_lifted}")
    if args.uninstall:
        print_message(f"Namespaces cleared: {len(outcome.cleared)}")
    for pod, why in sorted(outcome.left.items()):
        print_message(f"pod {pod}: {why}")
    if outcome.left:
        raise FairshareError("the pods above were not handed back; mend or delete them, and run this again")
    return 0
