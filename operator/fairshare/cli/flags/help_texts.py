"""What `--help` says after a command's flags. The texts are printed with these line breaks."""

MAIN = """\
Results go to standard output, and messages to standard error. The exit status is
0 on success, with or without warnings; 2 for a wrong flag or file; 130 when
interrupted; and 1 for any other failure.

Tokens, client certificates and exec plugins work as logins, and are renewed when
they expire. A context that impersonates a user or uses a SOCKS proxy is refused.
"""

_READING = """\
permissions:
  You need to list nodes, namespaces and pods. Alpha, the mode and the excluded
  namespaces are read from the operator's pod, if there is one. Other rights make
  the result more complete:
    list ResourceQuotas, ReplicaSets, StatefulSets and Jobs
        to count the pods that a quota has kept from being created
    list Teams
        to share between teams
    get ConfigMaps and Leases where fairshare is installed
        to count past use

dumps:
  A file is JSON or YAML, whatever its name, in UTF-8 or UTF-16. It may hold lists,
  bare objects, or several documents. A folder means every .json, .yaml and .yml
  file below it, except hidden ones. If an object appears twice, the later copy
  is used.

  A file written by hand may leave things out. A missing request is taken from the
  limit, and a missing allocatable from the capacity. A node without conditions is
  ready, and a node with neither a uid nor a pod capacity has room for 110 pods.
  Only true and false are booleans, and a name such as 007 is text.

  An object with an invalid value, such as `cpu: lots`, is left out with a warning
  if no share depends on it. Otherwise it is an error. So is a file that was cut
  off. A key that appears twice counts as an invalid value.

  A file may have 512 MiB, and YAML aliases that expand to a million values. For a
  larger cluster, dump each namespace into its own file, or read the live cluster.

warnings:
  If there are many of one kind, only three are printed. -o json lists them all.
"""

_OWN_CYCLE = """\
The command works out the scheduling decision itself. It cannot see which namespace
the operator served last, or which pods it has backed off from, so the two may
differ briefly. If you have only the view role in one namespace, the command reads
that namespace's FairShare, and shows no other namespace.
"""

_PLAN = """\
A namespace has a row for each scarce resource: an accelerator that it asks for, a
resource that runs out on nodes that it can use, or one whose minimum or maximum
binds. If none is scarce, it has a row for the resource that it needs most. -o wide
has a row for every resource.

The table rounds amounts to about three digits. POOLS names the three pools that
give the most. With --alpha, --weight, --at, --add or --remove, each share is shown
before and after the change. --at takes today's pods, nodes and record of past use.
"""

_STATUS = """\
columns:
  FLOOR       what today's pods could run if every pool were split by weight among
              all managed namespaces, idle ones too. The share is never less. There
              is no floor if alpha is below 1, if a maximum applies, or if any
              namespace or team has a minimum.
  SHARE       what is due now; never more than the namespace asks for
  RUNNING     the requests of its pods that have a node, except DaemonSets' pods
  USE         RUNNING as a percentage of SHARE
  LIMITED-IN  the pool where the resource that limits the share runs out

--watch lists the whole cluster again and again. To spare the API server, it pauses
four times as long as each listing took, and at least 2 s.
"""

_QUEUE = """\
A row is a gang, or a namespace's identical pods that wait for the same reason. It
has the name and the start of the oldest of those pods.

columns:
  POSITION  its place in the fair order, among all namespaces
  EXPECTED  when it should start, by run-time limits and how long similar pods ran
  LATEST    when it starts at the latest, if a reservation and limits tell
  MESSAGE   why it waits, and why its start is unknown
"""

_EXPLAIN = """\
For a controller or a gang, it counts the waiting pods by reason, and explains one of
them in full. If a pod has the same name as a gang, write gang/NAME for the gang.

To suggest a weight, it tries 2, 4 and 10 times the current one, and names the first
that would help.
"""

_PAGE = """\
It serves the page on 127.0.0.1, at an address with a secret in it, until it is
interrupted. If the browser does not show the page, open the printed address.

You need the ClusterRole NAME-page, bound where fairshare is installed. Your login
goes only to the API server. The operator is sent a token of the service account
NAME-page instead, which lasts 10 minutes and gives access only to the page.
"""

_CHECK = """\
It checks that an operator is ready, that the chart's scheduler renews its Lease and
has the cluster's minor version, that the gatekeeper is ready in full mode, and that
each managed namespace has a FairShare with its weight. You need to list namespaces,
Teams and FairShares. Where fairshare is installed, you need to list pods and
Deployments, and to get Leases.

probes:
  webhook   creates a pod as a dry run. The operator's webhook refuses it with a
            message that shows that it was reached.
  routing   creates a pod as a dry run that the operator leaves alone, to see that
            pods would be routed while the operator is down
  extender  creates the pod fairshare-probe where fairshare is installed. The leader
            refuses it every node, and it is then deleted.

Each probe reaches only one replica. If there is no node or namespace to try a probe
with, its result is `not tried`, which is not a failure.
"""

_IMPORT = """\
The Teams can be given to `kubectl apply -f` or `fairshare plan -f`. Whatever could not
be translated is named on standard error.

It reads these kinds, and in a cluster you need to list them:
  kueue    ClusterQueues, Cohorts, ResourceFlavors, LocalQueues, namespaces and nodes
  volcano  Queues, PodGroups and namespaces; in files, also Volcano's Jobs
"""

_GATEKEEPER = """\
It reads the operator's Lease. If no operator that lifts gates has renewed that for
30 s, it removes the gate fairshare.sched/queue from every pod, and does so again
every 10 s until an operator leads. Time in which the API server is down does not
count towards the 30 s. Pods of higher priority go first. Within a priority,
namespaces take turns, each with its oldest pod.

It needs to list and patch pods in every namespace. With --once, if any pod stays
gated, it names those pods and exits with 1.
"""

_HAND_BACK = """\
Once the Deployment of fairshare's scheduler is gone, this gives the pods that still
wait for it to the default scheduler. A pod's scheduler cannot be changed, so each is
replaced. It also lifts fairshare's gate from every pod.

A pod of a ReplicaSet, StatefulSet, ReplicationController or Job is deleted, and its
controller makes another. That does not count against a Job's backoffLimit. Any other
pod is created again with the same name, labels, annotations, owners and finalizers.
Meanwhile it is saved in the ConfigMap saved-pod-UID, so that the next run can finish
the work if this one is interrupted. Objects that a pod owns pass to its copy, or to
its controller.

A pod is left as it is if admission would refuse its copy, or if its controller's
template names fairshare's scheduler. The command then names that pod and fails. If
-n and --name do not match the operator that runs, nothing is changed.
"""

OF_COMMAND = {
    "plan": f"{_PLAN}\n{_READING}",
    "advise": _READING,
    "status": f"{_STATUS}\n{_OWN_CYCLE}\n{_READING}",
    "queue": f"{_QUEUE}\n{_OWN_CYCLE}\n{_READING}",
    "explain": f"{_EXPLAIN}\n{_OWN_CYCLE}\n{_READING}",
    "page": _PAGE,
    "check": _CHECK,
    "import": _IMPORT,
    "gatekeeper": _GATEKEEPER,
    "hand-back": _HAND_BACK,
}
