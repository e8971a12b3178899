"""How long the operator and the gatekeeper wait, by subject, in seconds.

A `rest_factor` makes the pause after some work that many times as long as the work took, which limits its use of the
CPU. The times that decisions depend on are in `scheduling/durations.py`, and the client's in `kube/timeouts.py`.
`tests/runtime/test_timers.py` checks the relations between timers that the comments state.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class LoopPauses:
    """The shortest time between two steps of each loop. For a loop without triggers, this is its period."""

    # A pod may be waiting for these loops, so they pause only long enough to handle a burst of changes in one step.
    cycles: float = 0.005
    watches: float = 0.01
    gates: float = 0.01
    nominations: float = 0.02
    evictions: float = 0.02
    quotas: float = 0.02
    namespace_lists: float = 0.02
    retries: float = 0.05
    planner: float = 0.05
    leadership: float = 0.05
    # Only people, controllers and autoscalers wait for these.
    warning_events: float = 0.2
    controllers: float = 0.25
    autoscaling: float = 0.25
    history: float = 0.25
    statuses: float = 0.5
    start_times: float = 1.0
    # These read again what is not watched.
    reread: float = 1.0  # kube-scheduler's Lease, the certificates and the admission settings
    versions: float = 60.0  # those of the cluster and of kube-scheduler


@dataclass(frozen=True)
class PacingTimers:
    """How loops and long tasks share the event loop with kube-scheduler's calls."""

    idle: float = 0.5  # the longest sleep by default, to notice changes that fire no trigger, such as a lost Lease
    after_error: float = 1.0  # before a failed step is tried again, unless the API server names a wait
    slice: float = 0.005  # how long a long task runs before it lets others run
    hurried_slice: float = 0.00025  # the same, while kube-scheduler is calling
    hurry: float = 5.0  # how long slices stay short after kube-scheduler's last call


@dataclass(frozen=True)
class LeaseTimers:
    """Leader election, and how we read the Lease of the chart's kube-scheduler."""

    duration: int = 13  # a standby takes a Lease that it has seen unchanged for this long
    # A replica leads for this long after sending a renewal. The rest of the duration is longer than `WRITES.timeout`,
    # so its last write has finished or timed out before a standby takes over.
    lead: float = 8.0
    renew: float = 2.0  # so short that a renewal can time out, and the next still come within `lead`
    read: float = 0.5  # how often a standby reads the Lease
    scheduler_late: float = 6.0  # kube-scheduler renews every 2 s, so after this long it is probably down
    scheduler_hand_over: float = 6.0  # a standby kube-scheduler tries for a released Lease every 2 to 4.4 s


@dataclass(frozen=True)
class WatchTimers:
    length: int = 15  # the API server ends each watch after this, which proves that the watch was alive
    silence: float = 25.0  # we end a watch that has sent nothing for this long; more than `length`
    stale: float = 45.0  # an older view is not used; enough for one watch to go silent and the next to run in full
    lag: float = 0.1  # how long a call waits for our watches to show what the caller has already seen
    absent_kind: float = 4.0  # between checks for a kind that the API server does not serve
    list_retry: float = 0.5  # after a failed list; it doubles with each failure
    longest_list_retry: float = 5.0


@dataclass(frozen=True)
class KopfTimers:
    """The watches that kopf runs, and the thread that supervises them."""

    request: float = 60.0
    retry: float = 2.0  # after a failed request, for as long as an outage lasts
    stuck: float = 65.0  # kopf is restarted if it sends no request for some kind in this time; more than `request`
    check: float = 0.25  # how often the thread checks that, since a kopf that hangs gives no sign
    exit: float = 5.0  # how long its tasks get to end before they are abandoned
    restart: float = 1.0  # the pause before it starts again


@dataclass(frozen=True)
class PlanTimers:
    """When shares are computed."""

    # Nodes are added in batches, so planning waits until they have not changed for this long. A plan for half a batch
    # would give the new capacity to the wrong namespaces.
    nodes_quiet: float = 0.4
    nodes_patience: float = 4.0  # the longest such wait; less than the time for which pods are kept off a new node
    longest_rest: float = 1.0  # between two solves while the cluster keeps changing
    solve: float = 60.0  # the solver's process is killed after this long
    retry: float = 5.0  # after a solve that gave no certified plan


@dataclass(frozen=True)
class CycleTimers:
    every: float = 0.5  # between cycles when nothing is urgent, to pick up timeouts and minor changes
    standby: float = 1.0  # between the cycles of a standby that answers for its leader
    rest_factor: float = 12
    longest_rest: float = 1.0
    good_for: float = 10.0  # without a cycle for this long, every pod passes; many times the pauses above
    undecided: float = 30.0  # after this much longer, cycles are assumed broken and all gates are lifted


@dataclass(frozen=True)
class CallTimers:
    """Calls to the extender and the webhook. kube-scheduler waits one second for an answer."""

    body: float = 5.0  # for a request's body to arrive
    # The shortest time between two tries at an answer. A try may run a cycle, and the watch needs time to catch up.
    between_tries: float = 0.002
    hold: float = 1.0  # the longest that the webhook holds a pod for a quota to change, or for a maximum to be clear
    forward: float = 0.7  # a standby waits this long for the leader's extender, and can still answer in time itself
    relay: float = 1.2  # and this long for the leader's webhook; a little over `hold`
    hand_over: float = 0.4  # how long a standby waits for a new leader; less than `forward`
    after_failure: float = 1.0  # the leader is left alone for this long, so that one that hangs does not delay each pod


@dataclass(frozen=True)
class WriteTimers:
    timeout: float = 4.0
    echo: float = 5.0  # how long we wait to see our own write, or to repeat one that failed; more than `timeout`
    eviction_retry: float = 0.5  # while the API server is failing or unreachable
    # A namespace stays on the webhook's list for this long after it last needed to be, so that a backlog which comes
    # and goes causes few writes.
    list_linger: float = 30.0
    list_rewrite: float = 30.0  # the lists are written this often anyway, in case someone else has changed them


@dataclass(frozen=True)
class QuotaTimers:
    resync: float = 0.5  # the shortest time between two passes over all namespaces
    lower: float = 60.0  # a quota is lowered only this long after its last change, which saves writes
    lower_share: float = 1.0  # the same in quota mode, where nothing else holds a namespace back
    bypassed: float = 300.0  # how long all of a namespace's resources stay under quota after a pod bypasses us
    unseen: float = 2.0  # how long an admitted pod is counted; counting it twice only enlarges the quota a little
    # The time from our webhook until quota admission has charged the pod. Writing the ResourceQuota in between can make
    # that charge fail. It is much less than `CALLS.hold`, so that a held pod sees the write that follows.
    in_flight: float = 0.15
    wake_controller: float = 1.5  # a controller that is not backing off creates its pods sooner than this
    stalled_controller: float = 20.0  # one that still has not, although it was woken, is blocked by something else


@dataclass(frozen=True)
class ReportTimers:
    """FairShare statuses and the web page."""

    relist: float = 60.0  # FairShares are not watched, so someone else's edit is undone within this time
    relist_retry: float = 5.0  # after a failed write, or while the CRD is missing
    write_gap: float = 0.01  # between two writes of a FairShare, which leaves the API server time for pods
    rest_factor: float = 10  # for drawing the page, and for a decision that is made only to be reported
    longest_rest: float = 5.0  # between two such decisions
    page_cache: float = 2.0  # the shortest time for which the page shows the same figures
    sample: float = 5.0  # between two points of the page's charts


@dataclass(frozen=True)
class StartTimers:
    """The start times that the operator publishes."""

    rest_factor: float = 100  # of a forecast's CPU time, which in a busy cluster is that of hundreds of cycles
    shortest_rest: float = 2.0
    longest_rest: float = 60.0  # also after a forecast that failed
    refresh: float = 30.0  # if nothing changes, since a pod that outlives its estimate gets a later one
    timeout: float = 60.0  # the forecast's process is killed after this long
    event_gap: float = 1.0  # between any two Events about starts
    event_again: float = 600.0  # the shortest time between two on one pod
    event_expires: float = 3600.0  # by default, the API server deletes an Event after this long


@dataclass(frozen=True)
class HistoryTimers:
    """The usage history in its ConfigMaps."""

    save: float = 2.0  # the shortest time between two writes
    rest_factor: float = 100  # for sampling
    longest_weighing: float = 60.0  # past use is weighed again at least this often, however long the half-life
    standby_read: float = 10.0  # a standby needs the history too, since it computes shares
    page_read: float = 300.0  # the page rereads it seldom, since it has its own samples of the recent past
    page_timeout: float = 3.0  # after this long, the page is drawn without it
    retry: float = 30.0  # after a failure that is unlikely to pass soon


@dataclass(frozen=True)
class ReviewTimers:
    """The TokenReviews and SubjectAccessReviews of those who ask for the page or the metrics."""

    cache: float = 10.0  # as in kube-scheduler
    timeout: float = 8.0  # within the 10 s that Prometheus waits
    after_refusal: float = 0.2  # so that bad tokens cost the API server 20 reviews a second at most


@dataclass(frozen=True)
class GatekeeperTimers:
    read: float = 1.0  # how often it reads the operator's Lease
    patience: float = 30.0  # it lifts all gates after this long without a renewal; over twice `LEASES.duration`
    # A longer gap between two reads of the Lease counts as only this long. The API server may have been down, and then
    # no leader could have renewed the Lease.
    longest_gap: float = 5.0
    lift_again: float = 10.0  # lifting is repeated, because a replica that cannot lead may still be gating new pods
    # Longer than an admission webhook's default timeout, so that if a webhook hangs, the API server's error names it.
    patch: float = 15.0
    retry: float = 0.5  # after a pass with failures, in a command that runs only once; it doubles each time
    longest_retry: float = 5.0


PAUSES = LoopPauses()
PACING = PacingTimers()
LEASES = LeaseTimers()
WATCHES = WatchTimers()
KOPF = KopfTimers()
PLANS = PlanTimers()
CYCLES = CycleTimers()
CALLS = CallTimers()
WRITES = WriteTimers()
QUOTAS = QuotaTimers()
REPORTS = ReportTimers()
STARTS = StartTimers()
HISTORY = HistoryTimers()
REVIEWS = ReviewTimers()
GATEKEEPER = GatekeeperTimers()
