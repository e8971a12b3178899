"""`fairshare import`: Kueue's or Volcano's queues as Teams and annotations. It changes nothing."""

import argparse
import shlex
import sys
from collections.abc import Callable

from fairshare.cli.importing import kueue, volcano
from fairshare.cli.importing.objects import ClusterQueue, Found, Object, Queue
from fairshare.cli.importing.translation import Translation
from fairshare.cli.inputs.queues import read_cluster, read_files
from fairshare.cli.output import emit, print_message, printable
from fairshare.errors import FairshareError, InputError
from fairshare.kube.api import Credentials

_SYSTEMS: dict[str, tuple[type[Object], Callable[[Found], Translation]]] = {
    "kueue": (ClusterQueue, kueue.translate),
    "volcano": (Queue, volcano.translate),
}


def run(args: argparse.Namespace) -> int:
    systems = [args.system] if args.system else list(_SYSTEMS)
    if args.files:
        found = read_files(args.files, systems)
    else:
        found = read_cluster(Credentials.load(args.kubeconfig, args.context), systems)
    present = [translate for kind, translate in _SYSTEMS.values() if found.all(kind)]
    if len(present) > 1:
        raise InputError("there are queues of both Kueue and Volcano; choose with --from kueue or --from volcano")
    if not present:
        wanted = " or ".join(f"{_SYSTEMS[system][0].__name__} of {system.title()}" for system in systems)
        raise InputError(f"the input has no {wanted}") if args.files else FairshareError(f"the cluster has no {wanted}")

    translation = present[0](found)
    teams = translation.manifests()
    commands = [
        printable(shlex.join(["kubectl", "annotate", "--overwrite", "namespace", name, *map("=".join, each.items())]))
        for name, each in sorted(translation.annotations.items())
    ]
    if args.output == "sh":
        sys.stdout.writelines(f"{command}\n" for command in commands)
    elif args.output == "json":
        emit({"apiVersion": "v1", "kind": "List", "items": teams}, "json")
    else:
        for team in teams:
            print("---")
            emit(team, "yaml")
        sys.stdout.writelines(f"# {command}\n" for command in commands)
    sys.stdout.flush()
    # Each warning is a setting that the admin may have to replace, so none is folded away.
    for warning in dict.fromkeys([*found.warnings, *translation.warnings]):
        print_message(f"warning: {warning}")
    if commands and args.output != "sh":
        print_message("warning: some namespaces need annotations, which a Team cannot hold; -o sh prints the commands")
    return 0
