"""`fairshare hand-back`."""

import argparse
import asyncio

from fairshare.cli.output import print_message
from fairshare.errors import FairshareError
from fairshare.install.hand_back.procedure import HandBack, HandBackOutcome
from fairshare.kube.api import Api, Credentials


def run(args: argparse.Namespace) -> int:
    outcome = asyncio.run(_hand_back(args, Credentials.load(args.kubeconfig, args.context)))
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


async def _hand_back(args: argparse.Namespace, credentials: Credentials) -> HandBackOutcome:
    async with Api(credentials) as api:
        hand_back = HandBack(api, args.namespace or credentials.namespace, args.name)
        return await (hand_back.uninstall() if args.uninstall else hand_back.after_upgrade())
