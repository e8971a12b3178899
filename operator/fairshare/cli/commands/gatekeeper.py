"""`fairshare gatekeeper`."""

import argparse
import logging
from contextlib import AsyncExitStack

from fairshare.cli.commands.connection import connected
from fairshare.cli.output import print_message
from fairshare.errors import FairshareError
from fairshare.kube.api import Api
from fairshare.runtime.gatekeeping.lifting import lift_with_retries
from fairshare.runtime.gatekeeping.process import run_gatekeeper


@connected
async def run(args: argparse.Namespace, api: Api) -> int:
    await (_lift_once(api) if args.once else _serve(args, api))
    return 0


async def _serve(args: argparse.Namespace, api: Api) -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    namespace = args.namespace or api.credentials.namespace
    async with AsyncExitStack() as stack:
        if args.tls_dir:
            from fairshare.runtime.serving.fallback import FallbackRouter  # only if needed, since it takes 35 MB

            router = FallbackRouter(api, namespace, args.name, all_pods=args.route_all_pods)
            await stack.enter_async_context(router.serving(args.tls_dir, args.listen_address, args.routing_port))
        await run_gatekeeper(api, namespace, args.name, args.listen_address, args.health_port)


async def _lift_once(api: Api) -> None:
    result = await lift_with_retries(api)
    print_message(f"Gates lifted: {result.lifted}")
    for pod, why in sorted(result.failed.items()):
        print_message(f"pod {pod}: {why}")
    if result.failed:
        raise FairshareError("the pods above are still gated; mend or delete them, and run this again")
