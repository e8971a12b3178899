"""`fairshare run`."""

import argparse
import asyncio
import dataclasses
import gc
import logging

from fairshare.errors import InputError
from fairshare.kube.login.credentials import Credentials
from fairshare.runtime.operator import operate
from fairshare.runtime.settings import Settings


def run(args: argparse.Namespace) -> int:
    if args.enforcement == "full" and not args.tls_dir:
        raise InputError("--enforcement=full needs --tls-dir, for the webhook's and the extender's certificates")
    credentials = Credentials.load(args.kubeconfig, args.context)
    values = {field.name: getattr(args, field.name) for field in dataclasses.fields(Settings)}
    values["namespace"] = args.namespace or credentials.namespace
    values["excluded_namespaces"] = tuple(args.excluded_namespaces)
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    logging.getLogger("kopf").setLevel(logging.WARNING)
    # kopf warns that it cannot handle signals, as it runs outside the main thread.
    logging.getLogger("kopf._core.reactor.running").setLevel(logging.ERROR)
    gc.freeze()  # a full garbage collection delays the extender, and need not look through the imported modules
    asyncio.run(operate(Settings(**values), credentials))
    return 0
