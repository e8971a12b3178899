# full: the scheduler enforces shares. quota: only quotas do. observe: only report.
enforcement: full
# Lower favours throughput, higher favours even shares: a positive number, or "inf". A node's annotation overrides it.
alpha: 1
# Seconds between recomputations when nothing changes.
interval: 30
# Namespaces that fairshare leaves alone: they get no share, and their pods keep their scheduler.
# System namespaces and the release's own need no entry.
excludeNamespaces: []

routing:
  # Send unmanaged namespaces' pods to the chart's scheduler too, so that two schedulers never fill the same node.
  # It starts once any namespace is managed. Every namespace then depends on the chart's scheduler. Set it to false
  # if unmanaged pods have nodes of their own, or need the default scheduler's profile.
  allPods: true
  # Pods that name one of these schedulers are sent to the chart's scheduler instead.
  # Those of GKE's optimize-utilization profile and of JupyterHub's user scheduler always are.
  schedulerNames: []
  # From Kubernetes 1.36, set each pod's scheduler with an admission policy, and not with a webhook.
  # Otherwise every pod goes through the operator's webhook, and the gatekeeper routes while the operator is down.
  admissionPolicy: true

# Refuse tenants' DaemonSets, nodeName and system priorities.
# It applies in managed namespaces, to whoever may not `bypass` fairshares.fairshare.sched there.
restrictTenants: true

quota:
  # The fraction added to each managed ResourceQuota: 1 doubles it.
  # From 0 to 100. In full mode a quota is raised when three quarters of its headroom are gone, and new pods wait in
  # admission for that, up to a second. It is lowered when twice too large, at most once a minute, never below its use.
  headroom: 1

# The longest that nodes stay reserved for a waiting pod or gang. null is until it starts, and 0 reserves none.
# After a limit, none is kept for it for as long again, so set one only above your pods' usual run time.
holdSeconds: null

gangs:
  # A gang that stays partly started this long is evicted, if that loses nothing. 0 evicts none.
  undoSeconds: 60
  # Create pods that never run, to show autoscalers a gang's topology and future members, and GPUs that are kept free.
  placeholders: true

queue:
  # In full mode, put a scheduling gate on a backlog of waiting pods. Pods under a maximum are gated either way.
  enabled: true
  # The gatekeeper's container resources.
  # It lifts the gates when no operator leads.
  resources:
    requests: {cpu: 100m, memory: 64Mi}
    limits: {memory: 256Mi}

reclaim:
  # Evict borrowed pods for a namespace that stays below its share, in full mode.
  enabled: false
  # How long a namespace must have been below its share before pods are evicted for it.
  # A namespace whose pods keep starting anyway waits longer: 10 times this at half its share and 20 times from two
  # thirds, but at most twice as long as they have kept starting. One that is below its minimum waits only this long.
  graceSeconds: 60
  # Pods that have run for less than this are not evicted.
  minRunSeconds: 60
  # The most evictions in a minute.
  # All of them may come at once.
  maxPerMinute: 10

history:
  # Let past use lower weights, with this half-life, such as 7d. Empty is off.
  halfLife: ""

# What an hour costs, by resource or accelerator model, for bills, history and advice.
# For example, {cpu: 0.04, memory: 0.005, nvidia.com/gpu: 1, NVIDIA-H100-80GB-HBM3: 3}. Memory is priced by the GiB, and a
# model's price outranks its resource's. A change counts from the start of its day, in UTC.
prices: {}

monitoring:
  # A ServiceMonitor and a PrometheusRule, for the Prometheus Operator.
  serviceMonitor: false
  alerts: false
  # A ConfigMap for Grafana's dashboard sidecar.
  # It is labelled grafana_dashboard: "1".
  dashboard: false
  # Labels for the ServiceMonitor, the PrometheusRule and the dashboard, to suit your selectors.
  labels: {}

# Operator pods, of which one leads.
replicas: 2
image:
  # The operator's image. The default is a placeholder.
  # No image is published, so build and push your own. The tag defaults to the chart's appVersion.
  repository: registry.invalid/fairshare
  tag: ""
  pullPolicy: IfNotPresent
# The operator's container resources.
# Enough memory for 5,000 nodes and 150,000 pods. No CPU limit: throttling would delay the scheduler's answers.
resources:
  requests: {cpu: 250m, memory: 512Mi}
  limits: {memory: 1Gi}

scheduler:
  # Run the chart's scheduler. When false, you add the extender to the default scheduler.
  enabled: true
  # Scheduler pods, of which one leads.
  replicas: 2
  image:
    # The scheduler's image. The tag defaults to the cluster's version.
    repository: registry.k8s.io/kube-scheduler
    tag: ""
    pullPolicy: IfNotPresent
  # Rate limits of the scheduler's API client.
  qps: 200
  burst: 400
  # How much of the cluster the scheduler searches for each pod.
  # It looks at 100 nodes with room, at least. A higher one follows pods' own preferences more closely, and is slower.
  # 0 is the stock rule.
  percentageOfNodesToScore: 10
  # The feature gates that your cluster's own scheduler has.
  # For example, {GenericWorkload: true}.
  featureGates: {}
  # The scheduler's container resources.
  resources:
    requests: {cpu: 100m, memory: 128Mi}

webhook:
  # Where the API server reaches the operator, if not by its Service.
  # As https://HOST:PORT. The operator's certificate must name HOST.
  url: ""
  # The same for the gatekeeper, where that routes.
  gatekeeperUrl: ""
  # The secret path at which the API server calls. Empty means a random one.
  # As /route/ and at least 24 small letters or digits. Set it if you use webhook.url with `helm template`.
  path: ""
  # How long admission waits for the operator.
  # The pod then goes on without it.
  timeoutSeconds: 2
extender:
  # Where the scheduler reaches the operator, and how long it waits for it.
  url: ""
  timeout: 1s

tls:
  # Let the chart make the certificates. When false, you supply them.
  # The Secret NAME-tls is for NAME.NAMESPACE.svc, usable by a server and a client. NAME-scheduler-tls is a client
  # certificate from the same CA. Each holds ca.crt, tls.crt and tls.key. Make both before you install.
  # Let it sign nothing else: the extender accepts any caller that it has signed.
  #
  # Renewed files are loaded without a restart. After a change of CA, the operator shows its old certificate until
  # caBundle has the new CA, and to a scheduler that refuses the new one, and lets in callers of the old CA for ten
  # minutes. A few pods may be placed without regard to shares meanwhile.
  generate: true
  # Have cert-manager issue and renew them.
  certManager: false

# For all the chart's pods.
imagePullSecrets: []
nodeSelector: {}
tolerations: []
affinity: {}
podAnnotations: {}
# The priority class of the chart's pods. Empty means system-cluster-critical.
# No tenant's pod can then preempt them. GKE admits that class only where a ResourceQuota names it, so the chart brings
# one. If your cluster forbids the system classes, name one of your own that no tenant's exceeds.
priorityClassName: ""

# Names the chart's objects and its scheduler. Never change it in an upgrade.
# Defaults to the release's name, with "-fairshare" if that lacks it.
fullnameOverride: ""
