"""`fairshare certificates`."""

import argparse
import asyncio

from fairshare.cli.output import print_message
from fairshare.runtime.api import Api, Credentials
from fairshare.runtime.hand_back.client import Client
from fairshare.runtime.preparing.secrets import ensure_secrets, ensure_trust


def run(args: argparse.Namespace) -> int:
    asyncio.run(_ensure(args, Credentials.load(args.kubeconfig, args.context)))
    return 0


async def _ensure(args: argparse.Namespace, credentials: Credentials) -> None:
    async with Api(credentials) as api:
        authority, new = await ensure_secrets(Client(api), args.namespace or credentials.namespace, args.name)
        print_message("Made a CA and two certificates" if new else "Kept the certificates")
        if args.webhook:
            await ensure_trust(Client(api), args.name, authority)
            print_message("The webhook has their CA")
