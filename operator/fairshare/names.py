"""The names that fairshare reads from and writes to a cluster."""

GROUP = "fairshare.sched"
WEIGHT_ANNOTATION = f"{GROUP}/weight"
ALPHA_ANNOTATION = f"{GROUP}/alpha"
RECLAIM_ANNOTATION = f"{GROUP}/reclaim"
TEAM_ANNOTATION = f"{GROUP}/team"
MINIMUM_ANNOTATION = f"{GROUP}/minimum"
MAXIMUM_ANNOTATION = f"{GROUP}/maximum"
USER_LABEL_ANNOTATION = f"{GROUP}/user-label"
USER_MAXIMUM_ANNOTATION = f"{GROUP}/user-maximum"
MAX_RUN_TIME_ANNOTATION = f"{GROUP}/max-run-time"
MAINTENANCE_ANNOTATION = f"{GROUP}/maintenance"
GANG_ANNOTATION = f"{GROUP}/gang"
GANG_SIZE_ANNOTATION = f"{GROUP}/gang-size"
GANG_TOPOLOGY_ANNOTATION = f"{GROUP}/gang-topology"
GANG_FIRST_ANNOTATION = f"{GROUP}/gang-first"
GANG_REQUESTS_ANNOTATION = f"{GROUP}/gang-requests"
RETRY_ANNOTATION = f"{GROUP}/retry"
PROBE_ANNOTATION = f"{GROUP}/probe"
# The admission policies' notes on a pod, which are gone before it is stored.
WEBHOOK_NOTE = f"{GROUP}/webhook"
SCHEDULER_NOTE = f"{GROUP}/scheduler-ready"
# What the operator tells those policies.
MANAGED_ANNOTATION = f"{GROUP}/managed"
CHECKED_ANNOTATION = f"{GROUP}/checked"
QUEUE_GATE = f"{GROUP}/queue"  # a scheduling gate
PLACEHOLDER_GATE = f"{GROUP}/placeholder"  # one that is never lifted
# The message of the condition Unschedulable, where we have written that and not the scheduler.
WAITS_FOR_ROOM = "fairshare: it waits for room, behind a scheduling gate"

# What we write into a namespace has this name, and counts as ours only with this label.
OBJECT_NAME = "fairshare"
MANAGED_BY_LABEL = "app.kubernetes.io/managed-by"
MANAGED_BY = "fairshare"

# How `fairshare page` asks the operator. The API server accepts no token of this audience as a login.
PAGE_AUDIENCE = f"{GROUP}/page"
PAGE_TOKEN_HEADER = "Fairshare-Token"
LEADER_ONLY_HEADER = "Fairshare-Leader-Only"  # a standby answers 421

# The API groups that have a kind PodGroup.
NATIVE_GROUPS = "scheduling.k8s.io"
PLUGINS_GROUPS = "scheduling.x-k8s.io"
VOLCANO_GROUPS = "scheduling.volcano.sh"

DEFAULT_SCHEDULER = "default-scheduler"
GKE_SCHEDULER = "gke.io/optimize-utilization-scheduler"  # the default one's name under a profile of GKE's
JUPYTERHUB_SCHEDULER_SUFFIX = "-user-scheduler"  # its chart runs a kube-scheduler that is named after the release
SYSTEM_NAMESPACES = frozenset({"kube-system", "kube-public", "kube-node-lease"})
