"""What `--help` says after a command's flags. It is printed as it stands here."""

MAIN = """\
Results go to standard output, and messages to standard error. The exit status is
0 on success, with or without warnings; 2 for a wrong flag or file; 130 when
interrupted; and 1 for any other failure.

Tokens, client certificates and exec plugins work as logins, and are renewed when
they expire. A context that impersonates a user or uses a SOCKS proxy is refused.
"""

_READING = """\
permissions:
  It must list nodes, namespaces and pods. Alpha, the mode and the excluded
  namespaces come from the operator's pod, if there is one. Replicas that a quota
  refused count if it may list ResourceQuotas, ReplicaSets, StatefulSets and Jobs.
  Teams and past use count if it may list Teams, and get ConfigMaps and Leases
  where fairshare is installed.

dumps:
  A file is JSON or YAML, whatever its name, in UTF-8 or UTF-16. It may hold lists,
  bare objects, or several documents. A folder means every .json, .yaml and .yml
  file below it, except hidden ones. Of an object that appears twice, the later
  one counts.

  In a file written by hand, a limit stands in for a missing request, and capacity
  for a missing allocatable. A node without conditions is ready, and one with
  neither a uid nor an amount of pods holds 110. Only true and false are booleans,
  and 010 is ten.

  An object with a senseless value, such as `cpu: lots`, is left out with a warning
  if no share depends on it. Otherwise it is an error, as is a file that was cut
  off or repeats a key.

  A file may have 512 MiB of JSON or 64 MiB of YAML, 100 levels of nesting, and
  aliases that expand to a million values. For a larger cluster, dump each
  namespace into its own file, or read the live cluster.

warnings:
  Of many alike, three are printed and the rest counted. -o json lists them all.
"""

_AFRESH = """\
It runs a cycle of its own, so it cannot see the operator's turns and back-offs.
With only the view role in one namespace, it reads that namespace's FairShare
and leaves out the others.
"""

_PLAN = """\
Amounts in the table have about three digits. POOLS names the three pools that
give the most. With a what-if, each share is shown before and after.
"""

_STATUS = """\
columns:
  FLOOR       what today's pods could run if every pool were split by weight among
              all managed namespaces, idle ones too. The share is never less. There
              is none with an alpha below 1, under a maximum, or once anyone has a
              minimum.
  SHARE       what is due now; never more than the namespace asks for
  RUNNING     what its placed pods request, leaving out DaemonSets'
  USE         running against share
  LIMITED-IN  the pool where the resource that limits the share runs out

--watch lists the cluster, then rests 2 s or four times as long as that took.
"""

_EXPLAIN = """\
A weight that it suggests is the first of 2, 4 and 10 times today's that would help.
"""

_USAGE = """\
A team's row has everything below it. With -o, memory is in byte-hours. In CSV, a
name that a spreadsheet would convert, such as 007, gets an apostrophe in front.

The record covers 92 days. Old periods are merged as space runs out, and one that
straddles --since counts by its part of the time. Across a failover, the last known
use counts for up to 10 minutes. It must get ConfigMaps and Leases where fairshare
is installed. With no operator running, it lists ConfigMaps to find the record.
"""

_PAGE = """\
It serves the page on 127.0.0.1, at an address with a secret in it, until it is
interrupted. If the browser does not show the page, open the printed address.

It needs the ClusterRole NAME-page, bound where fairshare is installed. Your login
goes only to the API server. The operator gets a token of the account NAME-page,
which lasts 10 minutes and opens nothing but the page.
"""

_CHECK = """\
It checks that an operator is ready, that the chart's scheduler renews its Lease and
has the cluster's minor version, and that each managed namespace has a FairShare
with its weight. With the queue on, the gatekeeper must be ready; with it off, no
pod may have fairshare's gate. It must list namespaces and FairShares, and list pods
and get Leases where fairshare is installed.

probes:
  webhook   a dry run of a pod, which the webhook refuses in words of its own
  extender  the pod fairshare-probe in the release's namespace, to which the leader
            refuses every node. It is deleted again.

Each probe reaches one replica. One that has no node or namespace to work with says
`not tried`, and does not fail.
"""

_GATEKEEPER = """\
When no operator with the queue on has renewed the Lease for 30 s, it lifts every
fairshare.sched/queue gate, and looks again every 10 s until a leader is back. Time
in which the API server is down does not count. Higher priorities go first; within
one, namespaces take turns, each with its oldest pod.

It must list and patch pods in every namespace. With --once it names each pod that
stays gated, and then exits with 1.
"""

_HAND_BACK = """\
A pod's scheduler cannot be changed, so each pod that still waits for fairshare's is
replaced, once that scheduler's Deployment is gone. fairshare's gate is lifted from
every pod.

A pod of a ReplicaSet, StatefulSet, ReplicationController or Job is deleted, and its
controller makes another. A Job's backoffLimit is not spent. Any other pod is created
again with the same name, labels, annotations, owners and finalizers. In between it is
saved in a ConfigMap saved-pod-UID, from which the next run finishes the work. What a
pod owns passes to its copy, or to its controller.

A pod that admission would refuse today, or whose controller's template names
fairshare's scheduler, is left as it is: the command names it and fails. If the
operator's pods show another installation than -n and --name, nothing is changed.
"""

OF_COMMAND = {
    "plan": f"{_PLAN}\n{_READING}",
    "advise": _READING,
    "status": f"{_STATUS}\n{_AFRESH}\n{_READING}",
    "explain": f"{_EXPLAIN}\n{_AFRESH}\n{_READING}",
    "usage": _USAGE,
    "page": _PAGE,
    "check": _CHECK,
    "gatekeeper": _GATEKEEPER,
    "hand-back": _HAND_BACK,
}
