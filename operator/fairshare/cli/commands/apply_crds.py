"""`fairshare apply-crds`."""

import argparse
import asyncio

from fairshare.cli.output import print_message
from fairshare.install.definitions import apply_definition, read_definitions
from fairshare.kube.api import Api, Credentials
from fairshare.kube.retrying_client import Client, Json


def run(args: argparse.Namespace) -> int:
    definitions = read_definitions(args.folder)
    asyncio.run(_apply(definitions, Credentials.load(args.kubeconfig, args.context)))
    return 0


async def _apply(definitions: list[Json], credentials: Credentials) -> None:
    async with Api(credentials) as api:
        for definition in definitions:
            await apply_definition(Client(api), definition)
            print_message(f"{definition['metadata']['name']} is up to date")
