"""`fairshare certificates`."""

import argparse
import asyncio

from fairshare.cli.output import print_message
from fairshare.install.secrets import complete_webhooks, ensure_secrets, read_authority
from fairshare.kube.api import Api, Credentials
from fairshare.kube.retrying_client import Client


def run(args: argparse.Namespace) -> int:
    asyncio.run(_ensure(args, Credentials.load(args.kubeconfig, args.context)))
    return 0


async def _ensure(args: argparse.Namespace, credentials: Credentials) -> None:
    async with Api(credentials) as api:
        client, namespace = Client(api), args.namespace or credentials.namespace
        if args.issue:
            authority, new = await ensure_secrets(client, namespace, args.name)
            print_message("Made a CA and two certificates" if new else "Kept the certificates")
        else:
            authority = await read_authority(client, namespace, args.name)
        if args.webhook:
            await complete_webhooks(client, args.name, authority)
            print_message("The webhook has a secret path" + ", and the certificates' CA" * bool(authority))
