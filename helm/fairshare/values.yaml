# full: the scheduler enforces shares, and quotas are the backstop. quota: quotas only. observe: only report.
enforcement: full
# Fairness against efficiency, on nodes without a fairshare.sched/alpha annotation: a positive number, or "inf".
alpha: 1
# Seconds between recomputations when nothing changes.
interval: 30
# Never managed, whatever their annotations. System namespaces and the release's own need no entry.
excludeNamespaces: []

routing:
  # Once a namespace is managed, unmanaged ones use the chart's scheduler too, so that no two bind the same room.
  allPods: true
  # Pods that name one of these are routed like those that name none. GKE sets this one by itself.
  schedulerNames: [gke.io/optimize-utilization-scheduler]

quota:
  # The fraction added to each managed ResourceQuota: 1 doubles it.
  headroom: 1

# The longest that a node is held for a pod that is within its share but fits nowhere. 0 holds none.
holdSeconds: 300

gangs:
  # The running members of a gang that stays partly started for this long are evicted. 0 evicts none.
  undoSeconds: 60

# Keep the pods of a backlog behind a scheduling gate, and let them in in turn. Only in full mode.
queue:
  enabled: true
  # Of the gatekeeper, which lifts the gates when no operator leads.
  resources:
    requests: {cpu: 10m, memory: 64Mi}
    limits: {memory: 256Mi}

# Evict pods for a namespace that stays below its share. Only in full mode.
reclaim:
  enabled: false
  graceSeconds: 60
  # Younger pods are spared.
  minRunSeconds: 60
  maxPerMinute: 10

history:
  # Past use lowers a weight, and counts half as much after this long, such as 7d. Empty is off.
  halfLife: ""

monitoring:
  # These two need the Prometheus Operator.
  serviceMonitor: false
  alerts: false
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard: false
  # Added to all three, for the selectors of your Prometheus and Grafana.
  labels: {}

# One leads, and the others stand by.
replicas: 2
image:
  # A placeholder: no image is published, so build and push your own.
  repository: registry.invalid/fairshare
  # Defaults to the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
# Enough for 5,000 nodes and 150,000 pods. No CPU limit: throttling would delay the scheduler, which waits for answers.
resources:
  requests: {cpu: 250m, memory: 512Mi}
  limits: {memory: 1Gi}

scheduler:
  # When false, full mode runs no second scheduler, and you add the extender to the default one.
  enabled: true
  replicas: 1
  image:
    repository: registry.k8s.io/kube-scheduler
    # Defaults to the cluster's own version.
    tag: ""
    pullPolicy: IfNotPresent
  # Rate limits of its API client.
  qps: 200
  burst: 400
  # Of the nodes with room, it looks at this part of the cluster, and at least 100.
  # A higher one follows pods' own preferences more closely, and is slower.
  percentageOfNodesToScore: 10
  # Those that the cluster's own scheduler has, such as {GenericWorkload: true}.
  featureGates: {}
  resources:
    requests: {cpu: 100m, memory: 128Mi}

webhook:
  # Where the API server reaches the operator, as https://HOST:PORT. Defaults to the chart's Service.
  url: ""
  timeoutSeconds: 2
extender:
  # Where the scheduler reaches the operator, as https://HOST:PORT. Defaults to the chart's Service.
  url: ""
  timeout: 1s

tls:
  # When false, you supply the Secrets NAME-tls and NAME-scheduler-tls, and the webhook's caBundle.
  generate: true
  # Have cert-manager issue and renew them instead.
  certManager: false

# These apply to all the chart's pods.
imagePullSecrets: []
nodeSelector: {}
tolerations: []
affinity: {}
# Defaults to system-cluster-critical, so that no tenant's pod can preempt them.
priorityClassName: ""
podAnnotations: {}

# Names the chart's objects and its scheduler. Defaults to the release's name, with "-fairshare" if that lacks it.
fullnameOverride: ""
