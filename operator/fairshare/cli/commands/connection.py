"""Connects a command to the API server that its flags name."""

import argparse
import asyncio
from collections.abc import Awaitable, Callable

from fairshare.kube.api import Api, Credentials


def connected(command: Callable[[argparse.Namespace, Api], Awaitable[int]]) -> Callable[[argparse.Namespace], int]:
    """Makes a plain command of an asynchronous one that takes a client."""

    async def connect(args: argparse.Namespace, credentials: Credentials) -> int:
        async with Api(credentials) as api:
            return await command(args, api)

    # Log in before the event loop starts, so that Ctrl-C can interrupt an exec plugin's prompt.
    return lambda args: asyncio.run(connect(args, Credentials.load(args.kubeconfig, args.context)))
