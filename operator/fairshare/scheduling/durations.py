"""The lengths of time that decisions depend on, by subject, in seconds. Those that an admin can set are in `rules.py`.

A back-off is a pair: its first length, which doubles with each failure, and its longest.
`tests/scheduling/test_durations.py` checks the relations that the comments state.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class BindingDurations:
    """From a pod's passing the filter until the watch shows it bound."""

    assumed: float = 30.0  # how long a pod stays assumed; a busy kube-scheduler's bindings queue behind its rate limit
    volume: float = 600.0  # how much longer with volumes; kube-scheduler waits this long for one to be provisioned
    native_gang: float = 3.0  # from kube-scheduler's last call about a native gang to its first binding
    # A pod's run-time limit counts from when the kubelet accepts it. This is allowed for that, from the decision on.
    start: float = 10.0
    whole_gang: float = 20.0  # how much more for a gang, whose members pass the filter one by one


@dataclass(frozen=True)
class ReadyDurations:
    """How long kube-scheduler has to use a READY reservation."""

    patience: float = 12.0  # a little over kube-scheduler's longest default back-off, which is 10 s
    per_open_pod: float = 0.02  # more for each ungated pod, since kube-scheduler must work through its queue
    slow_start: float = 60.0  # more for a gang that is starting, or for pods that are all still gated
    wake_after: float = 0.2  # kube-scheduler often retries within this time without being woken
    wake_every: float = 2.0  # short enough for a pod to be woken several times within `patience`
    unused_back_off: tuple[float, float] = (120, 1800)  # the pod set is kept out of a pool where it left room unused


@dataclass(frozen=True)
class LagDurations:
    """How long one party may take to see what another has done."""

    admission: float = 0.4  # from admission until our watch shows the pod
    eviction: float = 30.0  # from an eviction until our watch shows the pod leaving
    scheduler: float = 5.0  # how far kube-scheduler's watch may be behind ours; less than `READY.patience`
    other_scheduler: float = 3.0  # until our scheduler sees another's binding; start times are in whole seconds
    decision: float = 1.0  # a pod with a run-time limit gets no answer from an older cycle; part of `BINDING.start`
    new_node: float = 5.0  # how long contested room on a node that the plan lacks waits for the next plan
    unseen_node: float = 60.0  # a node that kube-scheduler offers is forgotten if our watch has not shown it by then
    correction: float = 30.0  # how long we take kube-scheduler's word over our own on whether a pod fits a node
    # The same when the cause is something that we do not model, such as a volume's zone, which seldom changes.
    lasting_correction: float = 600.0


@dataclass(frozen=True)
class TurnDurations:
    """Taking turns, for entries that are only partly within their tenant's share."""

    shortest: float = 5.0  # a tenant must be owed this much run time before room is reserved beyond its share
    late: float = 600.0  # and this much if it runs other pods, since it may come within its share when those end
    whole_share: float = 600.0  # being owed an entry for this long counts as much in the order as running nothing
    # Room reserved beyond a share belongs to other tenants. So such a reservation times out after `hold`, and the entry
    # then backs off for `rest_factor` times as long.
    hold: float = 300.0
    rest_factor: float = 3
    # A deficit outlives the last waiting entry by this long, since an evicted pod's replacement comes a bit later.
    deficit_kept: float = 60.0


@dataclass(frozen=True)
class EvictionDurations:
    restart_cost: float = 60.0  # what an eviction is taken to cost beyond the work that is lost
    overdue: float = 20.0  # this long after a pod's grace period ends, we stop waiting for its room
    refused_back_off: tuple[float, float] = (30, 30)  # a pod is spared after the API server refused its eviction
    failed_gang_back_off: tuple[float, float] = (10, 1800)  # a gang waits after a start that failed or was undone
    # A partial start is not undone if a member is older: to a new leader, a gang that lost a member can look like one.
    oldest_undone: float = 3600.0


@dataclass(frozen=True)
class ForecastDurations:
    """Guesses about what the cluster will do."""

    long_run: float = 4 * 3600.0  # a pod that has run for longer is expected to end later, in proportion to its age
    scale_up: float = 600.0  # nodes that joined within this time are taken for the autoscaler's last step


BINDING = BindingDurations()
READY = ReadyDurations()
LAG = LagDurations()
TURNS = TurnDurations()
EVICTION = EvictionDurations()
FORECAST = ForecastDurations()
