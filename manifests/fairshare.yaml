# Rendered from helm/fairshare by `make manifests`.
apiVersion: v1
kind: Namespace
metadata:
  name: fairshare-system
---
# Source: fairshare/crds/fairshares.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: fairshares.fairshare.sched
spec:
  group: fairshare.sched
  scope: Namespaced
  names: {kind: FairShare, listKind: FairShareList, plural: fairshares, singular: fairshare}
  versions:
    # There is no status subresource: the object is all status, and so one write creates it.
    - name: v1alpha1
      served: true
      storage: true
      additionalPrinterColumns:
        - {name: Weight, type: number, jsonPath: .status.weight}
        - {name: State, type: string, jsonPath: .status.state}
        - {name: Resource, type: string, jsonPath: .status.summary.resource}
        - {name: Floor, type: string, jsonPath: .status.summary.floor}
        - {name: Share, type: string, jsonPath: .status.summary.share}
        - {name: Running, type: string, jsonPath: .status.summary.running}
        - {name: Waiting, type: string, jsonPath: .status.summary.waiting}
        - {name: Limited-In, type: string, jsonPath: .status.limitedBy.pool}
        - {name: Team, type: string, jsonPath: .status.team, priority: 1}
        - {name: Limit, type: string, jsonPath: .status.summary.limit, priority: 1}
        - {name: Updated, type: date, jsonPath: .status.lastUpdateTime, priority: 1}
      schema:
        openAPIV3Schema:
          type: object
          description: How a namespace stands against its share. The operator writes it, and editing it changes nothing.
          properties:
            apiVersion: {type: string}
            kind: {type: string}
            metadata: {type: object}
            status:
              type: object
              description: Written again when an amount moves by more than 5%.
              properties:
                weight: {type: number, description: The weight in force.}
                state: {type: string, description: "Idle, Satisfied, BelowShare, AtShare, AboveShare or Blocked."}
                summary:
                  type: object
                  description: The amounts of the limiting resource, else of the dominant one.
                  properties:
                    resource: {type: string}
                    floor: {type: string}
                    share: {type: string}
                    running: {type: string}
                    waiting: {type: string}
                    limit: {type: string, description: The minimum or maximum that binds.}
                floor:
                  type: object
                  description: The least share for today's pods, whatever others ask for. Absent if none can be promised.
                  additionalProperties: {type: string}
                share:
                  type: object
                  description: What is due to the namespace now. It is never more than its pods request.
                  additionalProperties: {type: string}
                running:
                  type: object
                  description: What its placed pods request.
                  additionalProperties: {type: string}
                waiting:
                  type: object
                  description: What its waiting pods request.
                  additionalProperties: {type: string}
                limitedBy:
                  type: object
                  description: What keeps the share below what it asks for. Absent if nothing does.
                  properties:
                    resource: {type: string}
                    pool: {type: string}
                team: {type: string, description: The team that it belongs to.}
                limits:
                  type: array
                  description: Its own minimums and maximums, and those of its teams that bind.
                  items:
                    type: object
                    properties:
                      owner: {type: string, description: '"team NAME" or "namespace NAME".'}
                      type: {type: string, description: "minimum, maximum or owns."}
                      resource: {type: string}
                      amount: {type: number, description: "In cores, bytes or devices."}
                      unlent: {type: number, description: How much of it is never lent.}
                      granted: {type: number, description: What is left of a minimum that cannot be met.}
                      nodeSelector: {type: object, additionalProperties: {type: string}}
                      binds: {type: boolean, description: Whether the share would differ without it.}
                pools:
                  type: array
                  description: The 20 pools in which it has most.
                  items:
                    type: object
                    properties:
                      pool: {type: string}
                      nodes: {type: integer}
                      share: {type: object, additionalProperties: {type: string}}
                      running: {type: object, additionalProperties: {type: string}}
                users:
                  type: array
                  description: If the namespace is shared among users, the 100 who have most pods.
                  items:
                    type: object
                    properties:
                      name: {type: string, description: The label's value. Empty for the pods without the label.}
                      share: {type: object, additionalProperties: {type: string}}
                      running: {type: object, additionalProperties: {type: string}}
                      waiting: {type: object, additionalProperties: {type: string}}
                      maximum: {type: object, additionalProperties: {type: string}}
                queues:
                  type: array
                  description: Groups of waiting pods, in their order, and why they wait.
                  items:
                    type: object
                    properties:
                      pods: {type: integer}
                      example: {type: string, description: "One of them, when this was written."}
                      reason: {type: string, description: "WithinShare, BeyondShare, NoNode or Blocked."}
                      message: {type: string}
                      detail: {type: string, description: "AtMaximum, if a maximum holds them back."}
                      gang: {type: string, description: "The example's gang, if it has one."}
                starts:
                  type: array
                  description: When up to 32 of its waiting pods and gangs start, by priority and age.
                  items:
                    type: object
                    properties:
                      example: {type: string, description: "The pod, or the gang's oldest member."}
                      uid: {type: string, description: Of that pod.}
                      gang: {type: string}
                      expected: {type: string, format: date-time}
                      latest: {type: string, format: date-time, description: Absent unless limits make it certain.}
                      message: {type: string, description: Why there is no expected start.}
                conditions:
                  type: array
                  description: ShareMet, PodsPlaceable and WeightValid.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys: [type]
                  items:
                    type: object
                    required: [type, status]
                    properties:
                      type: {type: string}
                      status: {type: string}
                      reason: {type: string}
                      message: {type: string}
                      lastTransitionTime: {type: string, format: date-time}
                lastUpdateTime: {type: string, format: date-time, description: When the operator last wrote this status.}

---
# Source: fairshare/crds/teams.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: teams.fairshare.sched
spec:
  group: fairshare.sched
  scope: Cluster
  names: {kind: Team, listKind: TeamList, plural: teams, singular: team}
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources: {status: {}}
      additionalPrinterColumns:
        - {name: Parent, type: string, jsonPath: .status.parent}
        - {name: Weight, type: number, jsonPath: .status.weight}
        - {name: Namespaces, type: integer, jsonPath: .status.namespaces}
        - {name: Resource, type: string, jsonPath: .status.summary.resource}
        - {name: Share, type: string, jsonPath: .status.summary.share}
        - {name: Running, type: string, jsonPath: .status.summary.running}
        - {name: Waiting, type: string, jsonPath: .status.summary.waiting}
        - {name: Limit, type: string, jsonPath: .status.summary.limit}
        - {name: Valid, type: string, jsonPath: '.status.conditions[?(@.type=="Valid")].status'}
        - {name: Updated, type: date, jsonPath: .status.lastUpdateTime, priority: 1}
      schema:
        openAPIV3Schema:
          type: object
          description: Namespaces and other teams that have one share together.
          properties:
            apiVersion: {type: string}
            kind: {type: string}
            metadata: {type: object}
            spec:
              type: object
              properties:
                weight: {type: number, description: "Among its siblings, from 0.000001 to 1000000. The default is 1."}
                parent: {type: string, description: "The team that it is part of. A tree has at most 8 levels of teams."}
                namespaceSelector:
                  type: object
                  description: The namespaces that belong to it. With this, no other can join by annotation.
                  properties:
                    matchLabels: {type: object, additionalProperties: {type: string}}
                    matchExpressions:
                      type: array
                      items:
                        type: object
                        required: [key, operator]
                        properties:
                          key: {type: string}
                          operator: {type: string, description: "In, NotIn, Exists or DoesNotExist."}
                          values: {type: array, items: {type: string}}
                minimum:
                  type: array
                  description: What its namespaces get together before weights count. What they do not ask for is lent out.
                  items:
                    type: object
                    properties:
                      resources: {type: object, description: Quantities by resource., x-kubernetes-preserve-unknown-fields: true}
                      nodeSelector: {type: object, description: The nodes where this counts., additionalProperties: {type: string}}
                      from: {type: string, description: "When this comes into force, such as 2027-01-05T08:00:00Z."}
                      until: {type: string, description: "When it ends, written in the same way."}
                      lend: {type: boolean, description: "With false, this much stays free while the team does not use it. The default is true."}
                maximum:
                  type: array
                  description: The most that its namespaces run together, even on an idle cluster.
                  items:
                    type: object
                    properties:
                      resources: {type: object, description: Quantities by resource., x-kubernetes-preserve-unknown-fields: true}
                      nodeSelector: {type: object, description: The nodes where this counts., additionalProperties: {type: string}}
                      from: {type: string, description: "When this comes into force, such as 2027-01-05T08:00:00Z."}
                      until: {type: string, description: "When it ends, written in the same way."}
                owns:
                  type: array
                  description: Nodes that come on top of its share of the rest. They are lent while idle, to pods that can be evicted.
                  items:
                    type: object
                    properties:
                      nodeSelector: {type: object, description: The labels of those nodes., additionalProperties: {type: string}}
                      lend: {type: boolean, description: "With false, no other team runs there. The default is true."}
            status:
              type: object
              description: Of all namespaces below it. Written again when an amount moves by more than 5%.
              properties:
                weight: {type: number, description: The weight in force.}
                parent: {type: string, description: The parent in force.}
                namespaces: {type: integer}
                summary:
                  type: object
                  description: The amounts of the resource whose limit binds, else of the dominant one.
                  properties:
                    resource: {type: string}
                    share: {type: string}
                    running: {type: string}
                    waiting: {type: string}
                    limit: {type: string}
                share: {type: object, additionalProperties: {type: string}}
                running: {type: object, additionalProperties: {type: string}}
                waiting: {type: object, additionalProperties: {type: string}}
                limits:
                  type: array
                  description: Its own minimums and maximums, and what it owns.
                  items:
                    type: object
                    properties:
                      owner: {type: string, description: '"team NAME" or "namespace NAME".'}
                      type: {type: string, description: "minimum, maximum or owns."}
                      resource: {type: string}
                      amount: {type: number, description: "In cores, bytes or devices."}
                      unlent: {type: number, description: How much of it is never lent.}
                      granted: {type: number, description: What is left of a minimum that cannot be met.}
                      nodeSelector: {type: object, additionalProperties: {type: string}}
                      binds: {type: boolean, description: Whether the share would differ without it.}
                conditions:
                  type: array
                  description: Valid.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys: [type]
                  items:
                    type: object
                    required: [type, status]
                    properties:
                      type: {type: string}
                      status: {type: string}
                      reason: {type: string}
                      message: {type: string}
                      lastTransitionTime: {type: string, format: date-time}
                lastUpdateTime: {type: string, format: date-time, description: When the operator last wrote this status.}

---
# Source: fairshare/crds/usagerecords.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: usagerecords.fairshare.sched
spec:
  group: fairshare.sched
  scope: Namespaced
  names: {kind: UsageRecord, listKind: UsageRecordList, plural: usagerecords, singular: usagerecord}
  versions:
    - name: v1alpha1
      served: true
      storage: true
      schema:
        openAPIV3Schema:
          type: object
          description: >-
            A namespace's copy of its own use in one month, which `fairshare usage` reads for those who may see nothing
            else. The operator writes it, and editing it changes no bill.
          properties:
            apiVersion: {type: string}
            kind: {type: string}
            metadata: {type: object}
            data: {type: string, format: byte, description: Gzipped JSON.}

---
# Source: fairshare/templates/priority-quota.yaml
apiVersion: v1
kind: ResourceQuota
metadata:
  name: fairshare-priority
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
spec:
  # The quota only has to exist. Its limit is huge, since other software in the namespace may use the class too.
  hard: {pods: 1M}
  scopeSelector:
    matchExpressions:
      - {scopeName: PriorityClass, operator: In, values: [system-cluster-critical]}

---
# Source: fairshare/templates/operator.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: fairshare
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: fairshare
      app.kubernetes.io/instance: "fairshare"
      app.kubernetes.io/component: operator

---
# Source: fairshare/templates/certificates-job.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  labels:
    app.kubernetes.io/instance: fairshare
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/version: 0.1.0
  name: fairshare-certs
  namespace: fairshare-system

---
# Source: fairshare/templates/gatekeeper-rbac.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: fairshare-gatekeeper
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"

---
# Source: fairshare/templates/operator-rbac.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: fairshare
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"

---
# Source: fairshare/templates/readers.yaml
# `fairshare page` shows the operator a token of this account, and never the caller's own login.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: fairshare-page
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
automountServiceAccountToken: false

---
# Source: fairshare/templates/routing.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: fairshare-admission
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
automountServiceAccountToken: false

---
# Source: fairshare/templates/scheduler-rbac.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: fairshare-scheduler
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"

---
# Source: fairshare/templates/history.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: fairshare-history
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/component: history
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled

---
# Source: fairshare/templates/history.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: fairshare-history-archive
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/component: history
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled

---
# Source: fairshare/templates/history.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: fairshare-history-month-0
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/component: history
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled

---
# Source: fairshare/templates/history.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: fairshare-history-month-1
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/component: history
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled

---
# Source: fairshare/templates/history.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: fairshare-history-month-2
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/component: history
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled

---
# Source: fairshare/templates/history.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: fairshare-history-month-3
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/component: history
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled

---
# Source: fairshare/templates/history.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: fairshare-history-month-4
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/component: history
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled

---
# Source: fairshare/templates/history.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: fairshare-history-month-5
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/component: history
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled

---
# Source: fairshare/templates/history.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: fairshare-history-month-6
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/component: history
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled

---
# Source: fairshare/templates/history.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: fairshare-history-month-7
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/component: history
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled

---
# Source: fairshare/templates/history.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: fairshare-history-month-8
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/component: history
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled

---
# Source: fairshare/templates/history.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: fairshare-history-month-9
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/component: history
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled

---
# Source: fairshare/templates/history.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: fairshare-history-month-10
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/component: history
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled

---
# Source: fairshare/templates/history.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: fairshare-history-month-11
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/component: history
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled

---
# Source: fairshare/templates/history.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: fairshare-history-month-12
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/component: history
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled

---
# Source: fairshare/templates/history.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: fairshare-history-month-13
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/component: history
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled

---
# Source: fairshare/templates/scheduler.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: fairshare-scheduler
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
data:
  config.yaml: |
    apiVersion: kubescheduler.config.k8s.io/v1
    kind: KubeSchedulerConfiguration
    clientConnection:
      qps: 200
      burst: 400
    leaderElection:
      leaderElect: true
      resourceNamespace: "fairshare-system"
      resourceName: fairshare-scheduler
    percentageOfNodesToScore: 10
    profiles:
      - schedulerName: fairshare
    extenders:
      - urlPrefix: "https://fairshare.fairshare-system.svc:8444"
        filterVerb: filter
        prioritizeVerb: prioritize
        preemptVerb: preempt
        weight: 5
        nodeCacheCapable: true
        # Pods still schedule while the operator is down.
        ignorable: true
        httpTimeout: 1s
        enableHTTPS: true
        tlsConfig:
          caFile: /etc/fairshare/tls/ca.crt
          certFile: /etc/fairshare/tls/tls.crt
          keyFile: /etc/fairshare/tls/tls.key

---
# Source: fairshare/templates/certificates-job.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  labels:
    app.kubernetes.io/instance: fairshare
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/version: 0.1.0
  name: fairshare-certs
rules:
  - apiGroups:
    - admissionregistration.k8s.io
    resourceNames:
    - zzz-fairshare
    resources:
    - mutatingwebhookconfigurations
    verbs:
    - get
    - patch

---
# Source: fairshare/templates/gatekeeper-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: fairshare-gatekeeper
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
rules:
  # The ValidatingAdmissionPolicy narrows patch to lifting the gate.
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, patch]
  # To see when the API server trusts a new CA.
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations]
    resourceNames: [zzz-fairshare]
    verbs: [get]

---
# Source: fairshare/templates/operator-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: fairshare
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups: [""]
    resources: [nodes, namespaces, pods, resourcequotas, limitranges]
    verbs: [list, watch]
  - apiGroups: [apps]
    resources: [replicasets, statefulsets]
    verbs: [list, watch]
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [list, watch]
  - apiGroups: [fairshare.sched]
    resources: [teams]
    verbs: [list, watch]
  - apiGroups: [resource.k8s.io]
    resources: [deviceclasses, devicetaintrules, resourceslices, resourceclaims, resourceclaimtemplates]
    verbs: [list, watch]
  - apiGroups: [scheduling.k8s.io, scheduling.x-k8s.io, scheduling.volcano.sh]
    resources: [podgroups]
    verbs: [list, watch]
  # These say how many pods a gang has, and what those are like before they are made.
  - apiGroups: [jobset.x-k8s.io]
    resources: [jobsets]
    verbs: [list, watch]
  - apiGroups: [leaderworkerset.x-k8s.io]
    resources: [leaderworkersets]
    verbs: [list, watch]
  - apiGroups: [ray.io]
    resources: [rayclusters]
    verbs: [list, watch]
  - apiGroups: [sparkoperator.k8s.io]
    resources: [sparkapplications]
    verbs: [list, watch]
  # To know where a pod's volumes can be mounted, before anything is evicted for it.
  - apiGroups: [""]
    resources: [persistentvolumeclaims, persistentvolumes]
    verbs: [list, watch]
  - apiGroups: [storage.k8s.io]
    resources: [csidrivers, csinodes, storageclasses]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  # RBAC cannot limit create by name.
  - apiGroups: [""]
    resources: [resourcequotas, limitranges]
    verbs: [create]
  - apiGroups: [""]
    resources: [resourcequotas, limitranges]
    resourceNames: [fairshare]
    verbs: [get, update, patch, delete]
  # To nominate a node for a pod, and to make the scheduler retry one, without the right to change its spec.
  - apiGroups: [""]
    resources: [pods/status]
    verbs: [patch]
  # In the same way, to wake a controller that backed off from the quota.
  - apiGroups: [apps]
    resources: [replicasets/status, statefulsets/status]
    verbs: [patch]
  - apiGroups: [batch]
    resources: [jobs/status]
    verbs: [patch]
  # To lift its scheduling gate. The ValidatingAdmissionPolicy allows nothing else.
  - apiGroups: [""]
    resources: [pods]
    verbs: [patch]
  # To know the webhook's secret path, and to see when the API server trusts a new CA.
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations]
    resourceNames: [zzz-fairshare]
    verbs: [get]
  # For priorities and reclaim, and to undo a gang's partial start.
  - apiGroups: [""]
    resources: [pods/eviction]
    verbs: [create]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [list]

---
# Source: fairshare/templates/readers.yaml
# Bind this to a scraper.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: fairshare-metrics
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
rules:
  - nonResourceURLs: [/metrics]
    verbs: [get]

---
# Source: fairshare/templates/readers.yaml
# Bind this to those who may run `fairshare page`.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: fairshare-page
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
rules:
  - nonResourceURLs: [/fairshare/page]
    verbs: [get]
  - apiGroups: [""]
    resources: [serviceaccounts/token]
    resourceNames: [fairshare-page]
    verbs: [create]
  - apiGroups: [""]
    resources: [services/proxy]
    resourceNames: ["https:fairshare:metrics"]
    verbs: [get]

---
# Source: fairshare/templates/status-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: fairshare-status
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups: [fairshare.sched]
    resources: [fairshares]
    verbs: [list, create]
  - apiGroups: [fairshare.sched]
    resources: [fairshares]
    resourceNames: [fairshare]
    verbs: [get, patch, delete]
  - apiGroups: [fairshare.sched]
    resources: [teams/status]
    verbs: [patch]
  - apiGroups: [fairshare.sched]
    resources: [usagerecords]
    verbs: [list, create, patch, delete]

---
# Source: fairshare/templates/status-rbac.yaml
# Kubernetes adds this to the built-in view role, and so to edit and admin. All may read these, and none write them.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: fairshare-view
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [fairshare.sched]
    resources: [fairshares, usagerecords]
    verbs: [get, list, watch]

---
# Source: fairshare/templates/certificates-job.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  labels:
    app.kubernetes.io/instance: fairshare
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/version: 0.1.0
  name: fairshare-certs
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: fairshare-certs}
subjects:
  - {kind: ServiceAccount, name: fairshare-certs, namespace: "fairshare-system"}

---
# Source: fairshare/templates/gatekeeper-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: fairshare-gatekeeper
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "fairshare-gatekeeper"}
subjects:
  - {kind: ServiceAccount, name: fairshare-gatekeeper, namespace: "fairshare-system"}

---
# Source: fairshare/templates/operator-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: fairshare
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "fairshare"}
subjects:
  - {kind: ServiceAccount, name: fairshare, namespace: "fairshare-system"}

---
# Source: fairshare/templates/readers.yaml
# The operator asks the API server who a caller is, and what it may read.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: fairshare-auth-delegator
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "system:auth-delegator"}
subjects:
  - {kind: ServiceAccount, name: fairshare, namespace: "fairshare-system"}

---
# Source: fairshare/templates/readers.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: fairshare-page
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "fairshare-page"}
subjects:
  - {kind: ServiceAccount, name: fairshare-page, namespace: "fairshare-system"}

---
# Source: fairshare/templates/scheduler-rbac.yaml
# The cluster's own roles for a scheduler follow its version and feature gates.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: fairshare-scheduler
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "system:kube-scheduler"}
subjects:
  - {kind: ServiceAccount, name: fairshare-scheduler, namespace: "fairshare-system"}

---
# Source: fairshare/templates/scheduler-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: fairshare-scheduler-volumes
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "system:volume-scheduler"}
subjects:
  - {kind: ServiceAccount, name: fairshare-scheduler, namespace: "fairshare-system"}

---
# Source: fairshare/templates/status-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: fairshare-status
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "fairshare-status"}
subjects:
  - {kind: ServiceAccount, name: fairshare, namespace: "fairshare-system"}

---
# Source: fairshare/templates/certificates-job.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  labels:
    app.kubernetes.io/instance: fairshare
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/version: 0.1.0
  name: fairshare-certs
  namespace: fairshare-system
rules:
  - apiGroups:
    - ""
    resourceNames:
    - fairshare-tls
    - fairshare-scheduler-tls
    resources:
    - secrets
    verbs:
    - get
    - create
    - patch

---
# Source: fairshare/templates/gatekeeper-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: fairshare-gatekeeper
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [fairshare, fairshare-scheduler]
    verbs: [get]
  - apiGroups: [""]
    resources: [serviceaccounts]
    resourceNames: [fairshare-admission]
    verbs: [get]

---
# Source: fairshare/templates/operator-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: fairshare
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [fairshare]
    verbs: [get, update]
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: ["fairshare-history","fairshare-history-archive","fairshare-history-month-0","fairshare-history-month-1","fairshare-history-month-2","fairshare-history-month-3","fairshare-history-month-4","fairshare-history-month-5","fairshare-history-month-6","fairshare-history-month-7","fairshare-history-month-8","fairshare-history-month-9","fairshare-history-month-10","fairshare-history-month-11","fairshare-history-month-12","fairshare-history-month-13"]
    verbs: [get, patch]
  # The admission policies read its annotations.
  - apiGroups: [""]
    resources: [serviceaccounts]
    resourceNames: [fairshare-admission]
    verbs: [patch]
  # Pods are routed only while the scheduler renews its Lease.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [fairshare-scheduler]
    verbs: [get]

---
# Source: fairshare/templates/placeholders.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: fairshare-placeholders
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups: [""]
    resources: [pods]
    verbs: [create, deletecollection]

---
# Source: fairshare/templates/readers.yaml
# Bind this to those who may run `fairshare usage --installed-in`, which shows every namespace.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: fairshare-usage
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: ["fairshare-history","fairshare-history-archive","fairshare-history-month-0","fairshare-history-month-1","fairshare-history-month-2","fairshare-history-month-3","fairshare-history-month-4","fairshare-history-month-5","fairshare-history-month-6","fairshare-history-month-7","fairshare-history-month-8","fairshare-history-month-9","fairshare-history-month-10","fairshare-history-month-11","fairshare-history-month-12","fairshare-history-month-13"]
    verbs: [get]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [fairshare]
    verbs: [get]

---
# Source: fairshare/templates/scheduler-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: fairshare-scheduler
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [fairshare-scheduler]
    verbs: [get, update]

---
# Source: fairshare/templates/certificates-job.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  labels:
    app.kubernetes.io/instance: fairshare
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/version: 0.1.0
  name: fairshare-certs
  namespace: fairshare-system
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: fairshare-certs}
subjects:
  - {kind: ServiceAccount, name: fairshare-certs, namespace: "fairshare-system"}

---
# Source: fairshare/templates/gatekeeper-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: fairshare-gatekeeper
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: "fairshare-gatekeeper"}
subjects:
  - {kind: ServiceAccount, name: fairshare-gatekeeper, namespace: "fairshare-system"}

---
# Source: fairshare/templates/operator-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: fairshare
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: "fairshare"}
subjects:
  - {kind: ServiceAccount, name: fairshare, namespace: "fairshare-system"}

---
# Source: fairshare/templates/placeholders.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: fairshare-placeholders
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: "fairshare-placeholders"}
subjects:
  - {kind: ServiceAccount, name: fairshare, namespace: "fairshare-system"}

---
# Source: fairshare/templates/scheduler-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: fairshare-scheduler
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: "fairshare-scheduler"}
subjects:
  - {kind: ServiceAccount, name: fairshare-scheduler, namespace: "fairshare-system"}

---
# Source: fairshare/templates/operator.yaml
apiVersion: v1
kind: Service
metadata:
  name: fairshare
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
spec:
  ipFamilyPolicy: PreferDualStack
  selector:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
  ports:
    - {name: routing, port: 8445, targetPort: routing}
    - {name: webhook, port: 443, targetPort: webhook}
    - {name: extender, port: 8444, targetPort: extender}
    - {name: metrics, port: 8080, targetPort: metrics}

---
# Source: fairshare/templates/gatekeeper.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: fairshare-gatekeeper
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: fairshare
      app.kubernetes.io/instance: "fairshare"
      app.kubernetes.io/component: gatekeeper
  template:
    metadata:
      labels:
        app.kubernetes.io/name: fairshare
        app.kubernetes.io/instance: "fairshare"
        app.kubernetes.io/version: "0.1.0"
        app.kubernetes.io/component: gatekeeper
      annotations:
        checksum/certificates: "44136fa355b3678a1146ad16f7e8649e94fb4fc21fe77e8310c060f61caaff8a"
    spec:
      serviceAccountName: fairshare-gatekeeper
      priorityClassName: "system-cluster-critical"
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      # Away from the operator, so that one node's failure does not take both.
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: fairshare
              app.kubernetes.io/instance: "fairshare"
              app.kubernetes.io/component: operator
      containers:
        - name: gatekeeper
          image: "registry.invalid/fairshare:0.1.0"
          imagePullPolicy: IfNotPresent
          command: [fairshare, gatekeeper]
          args:
            - --namespace=fairshare-system
            - --name=fairshare
            - "--listen-address=0.0.0.0,::"
            - --health-port=8081
            - --tls-dir=/etc/fairshare/tls
            - --routing-port=8445
            - --route-all-pods
          ports:
            - {name: health, containerPort: 8081}
            - {name: routing, containerPort: 8445}
          readinessProbe:
            httpGet: {path: /readyz, port: health}
            periodSeconds: 5
            timeoutSeconds: 5
          startupProbe:
            httpGet: {path: /healthz, port: health}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /healthz, port: health}
            timeoutSeconds: 5
            failureThreshold: 6
          lifecycle:
            preStop: {sleep: {seconds: 5}}
          resources:
            limits:
              memory: 256Mi
            requests:
              cpu: 100m
              memory: 64Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /tmp}
            - {name: tls, mountPath: /etc/fairshare/tls, readOnly: true}
      volumes:
        - {name: scratch, emptyDir: {}}
        - {name: tls, secret: {secretName: fairshare-tls}}

---
# Source: fairshare/templates/operator.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: fairshare
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: fairshare
      app.kubernetes.io/instance: "fairshare"
      app.kubernetes.io/component: operator
  template:
    metadata:
      labels:
        app.kubernetes.io/name: fairshare
        app.kubernetes.io/instance: "fairshare"
        app.kubernetes.io/version: "0.1.0"
        app.kubernetes.io/component: operator
      annotations:
        checksum/certificates: "44136fa355b3678a1146ad16f7e8649e94fb4fc21fe77e8310c060f61caaff8a"
    spec:
      serviceAccountName: fairshare
      priorityClassName: "system-cluster-critical"
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: fairshare
              app.kubernetes.io/instance: "fairshare"
              app.kubernetes.io/component: operator
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: fairshare
              app.kubernetes.io/instance: "fairshare"
              app.kubernetes.io/component: operator
      containers:
        - name: operator
          image: "registry.invalid/fairshare:0.1.0"
          imagePullPolicy: IfNotPresent
          command: [fairshare, run]
          args:
            - --namespace=$(POD_NAMESPACE)
            - --name=fairshare
            - --enforcement=full
            - --alpha=1
            - --scheduler-name=fairshare
            - --route-all-pods
            - --interval=30
            - --quota-headroom=1
            - --gang-undo=60
            - --queue
            - --placeholders
            - --tls-dir=/etc/fairshare/tls
            - "--listen-address=0.0.0.0,::"
            - --advertise-address=$(POD_IP)
            - --identity=$(POD_NAME)
            - --webhook-port=8443
            - --extender-port=8444
            - --metrics-port=8080
          env:
            - {name: POD_NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
          ports:
            - {name: webhook, containerPort: 8443}
            - {name: extender, containerPort: 8444}
            - {name: metrics, containerPort: 8080}
          readinessProbe:
            httpGet: {path: /readyz, port: metrics, scheme: HTTPS}
            periodSeconds: 2
            timeoutSeconds: 2
          startupProbe:
            httpGet: {path: /healthz, port: metrics, scheme: HTTPS}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /healthz, port: metrics, scheme: HTTPS}
            timeoutSeconds: 5
            failureThreshold: 6
          lifecycle:
            preStop: {sleep: {seconds: 5}}
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 250m
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /etc/fairshare/tls, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: tls, secret: {secretName: fairshare-tls}}
        - {name: scratch, emptyDir: {}}

---
# Source: fairshare/templates/scheduler.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: fairshare-scheduler
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: fairshare
      app.kubernetes.io/instance: "fairshare"
      app.kubernetes.io/component: scheduler
  template:
    metadata:
      labels:
        app.kubernetes.io/name: fairshare
        app.kubernetes.io/instance: "fairshare"
        app.kubernetes.io/version: "0.1.0"
        app.kubernetes.io/component: scheduler
      annotations:
        checksum/config: "0689a1e74c9530e352a95f48fa563c0e9008aac4267225eb5b6377fe3881687a"
        checksum/certificates: "44136fa355b3678a1146ad16f7e8649e94fb4fc21fe77e8310c060f61caaff8a"
    spec:
      serviceAccountName: fairshare-scheduler
      priorityClassName: "system-cluster-critical"
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: fairshare
              app.kubernetes.io/instance: "fairshare"
              app.kubernetes.io/component: scheduler
      containers:
        - name: scheduler
          image: "registry.k8s.io/kube-scheduler:v1.37.2"
          imagePullPolicy: IfNotPresent
          command: [kube-scheduler]
          args:
            - --config=/etc/fairshare/scheduler/config.yaml
            - --pod-max-in-unschedulable-pods-duration=60s
            - --authentication-skip-lookup=true
            # To Go this means both families, and it also works on a kernel without IPv6.
            - --bind-address=0.0.0.0
            - --secure-port=10259
          ports:
            - {name: https, containerPort: 10259}
          # Pods are routed for as long as it is ready. Only /readyz says whether it can see the cluster.
          readinessProbe:
            httpGet: {path: /readyz, port: https, scheme: HTTPS}
            periodSeconds: 2
            timeoutSeconds: 5
          startupProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests:
              cpu: 100m
              memory: 128Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/fairshare/scheduler, readOnly: true}
            - {name: tls, mountPath: /etc/fairshare/tls, readOnly: true}
      volumes:
        - {name: config, configMap: {name: fairshare-scheduler}}
        - {name: tls, secret: {secretName: fairshare-scheduler-tls}}

---
# Source: fairshare/templates/certificates-job.yaml
apiVersion: batch/v1
kind: Job
metadata:
  name: fairshare-certs
  namespace: "fairshare-system"
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
spec:
  ttlSecondsAfterFinished: 120
  backoffLimit: 2
  # The command has retried what is worth retrying, so only a pod that was killed runs again.
  podFailurePolicy:
    rules:
      - {action: FailJob, onExitCodes: {operator: In, values: [1, 2]}}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: fairshare
        app.kubernetes.io/instance: "fairshare"
        app.kubernetes.io/version: "0.1.0"
        app.kubernetes.io/component: certificates
    spec:
      restartPolicy: Never
      serviceAccountName: fairshare-certs
      priorityClassName: "system-cluster-critical"
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: certificates
          image: "registry.invalid/fairshare:0.1.0"
          imagePullPolicy: IfNotPresent
          command: [fairshare, certificates]
          args:
            - --namespace=fairshare-system
            - --name=fairshare
            - --issue
            - --webhook
          # It must start on a full cluster.
          resources:
            requests: {cpu: "0", memory: "0"}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: scratch, emptyDir: {}}

---
# Source: fairshare/templates/webhook.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: zzz-fairshare
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
  annotations:
    # Else AKS rewrites namespaceSelector, and the next upgrade conflicts with that.
    admissions.enforcer/disabled: "true"
webhooks:
  - name: route.pods.fairshare.sched
    admissionReviewVersions: [v1]
    # While nothing answers, pods go on without it.
    failurePolicy: Ignore
    timeoutSeconds: 2
    clientConfig:
      service:
        name: fairshare
        namespace: "fairshare-system"
        port: 443
    namespaceSelector:
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: NotIn
          values: ["kube-system","kube-public","kube-node-lease","fairshare-system"]
    # A pod can make its namespace's quota change.
    sideEffects: NoneOnDryRun
    # A LimitRange gives a sidecar its requests only afterwards, which puts the pod in another entry.
    reinvocationPolicy: IfNeeded
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods], scope: Namespaced}
      - {apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [pods/resize], scope: Namespaced}
    matchConditions:
      # A kubelet only reports the static pods that it already runs.
      - name: not-from-a-kubelet
        expression: '!request.userInfo.username.startsWith("system:node:")'
  - name: route.gatekeeper.fairshare.sched
    admissionReviewVersions: [v1]
    # While nothing answers, pods go on without it.
    failurePolicy: Ignore
    timeoutSeconds: 2
    clientConfig:
      service:
        name: fairshare
        namespace: "fairshare-system"
        port: 8445
        path: /route
    namespaceSelector:
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: NotIn
          values: ["kube-system","kube-public","kube-node-lease","fairshare-system"]
    sideEffects: None
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods], scope: Namespaced}
    matchConditions:
      - name: not-routed-by-the-operator
        expression: ((object.spec.schedulerName in ["default-scheduler","gke.io/optimize-utilization-scheduler"] || object.spec.schedulerName.endsWith("-user-scheduler") && object.metadata.?labels.?app.orValue("") == "jupyterhub") && !has(object.spec.nodeName) && !object.metadata.?ownerReferences.orValue([]).exists(owner, owner.?controller.orValue(false) && owner.kind in ["DaemonSet", "Node"]))

---
# Source: fairshare/templates/gate-policy.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: fairshare
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [pods]}
  matchConditions:
    - name: made-by-fairshare
      expression: request.userInfo.username in ["system:serviceaccount:fairshare-system:fairshare", "system:serviceaccount:fairshare-system:fairshare-gatekeeper"]
  variables:
    # Another webhook may label or annotate a pod on every update, and that must not keep the pod gated.
    - name: free
      expression: >-
        ["schedulingGates", "generation", "managedFields"] +
        (oldObject.spec.?schedulingGates.orValue([]).exists(gate, gate.name == "fairshare.sched/queue") ? ["labels", "annotations"] : [])
  validations:
    - expression: >-
        object.spec.?schedulingGates.orValue([]).map(gate, gate.name) ==
        oldObject.spec.?schedulingGates.orValue([]).map(gate, gate.name).filter(name, name != "fairshare.sched/queue")
      reason: Forbidden
      message: fairshare may only remove the scheduling gate fairshare.sched/queue
    - expression: >-
        dyn(oldObject.spec).all(key, key in variables.free || key in dyn(object.spec)) &&
        dyn(object.spec).all(key, key in variables.free ||
        (key in dyn(oldObject.spec) && dyn(object.spec)[key] == dyn(oldObject.spec)[key]))
      reason: Forbidden
      message: fairshare may only remove its scheduling gate, but this request, or a mutating webhook, changes the pod's spec
    - expression: >-
        dyn(oldObject.metadata).all(key, key in variables.free || key in dyn(object.metadata)) &&
        dyn(object.metadata).all(key, key in variables.free ||
        (key in dyn(oldObject.metadata) && dyn(object.metadata)[key] == dyn(oldObject.metadata)[key]))
      reason: Forbidden
      message: fairshare may only remove its scheduling gate, but this request, or a mutating webhook, changes the pod's metadata

---
# Source: fairshare/templates/placeholders.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: fairshare-placeholders
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
spec:
  failurePolicy: Fail
  matchConstraints:
    namespaceSelector:
      matchLabels: {kubernetes.io/metadata.name: "fairshare-system"}
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE, DELETE], resources: [pods]}
  matchConditions:
    - name: made-by-fairshare
      expression: request.userInfo.username == "system:serviceaccount:fairshare-system:fairshare"
  validations:
    # The policy fairshare keeps the operator from lifting this gate.
    - expression: >-
        (request.operation == "CREATE" ? object : oldObject).spec.?schedulingGates.orValue([])
        .exists(gate, gate.name == "fairshare.sched/placeholder")
      reason: Forbidden
      message: fairshare may create and delete only pods with the scheduling gate fairshare.sched/placeholder

---
# Source: fairshare/templates/readers.yaml
# A reader may request that account's tokens. Without this policy, it could request one that the API server accepts too,
# or one that still works long after the reader has lost its role.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: fairshare-page
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
spec:
  matchConstraints:
    namespaceSelector:
      matchLabels: {kubernetes.io/metadata.name: "fairshare-system"}
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        operations: [CREATE]
        resources: [serviceaccounts/token]
        resourceNames: [fairshare-page]
  validations:
    - expression: >-
        object.spec.?audiences.orValue([]) == ['fairshare.sched/page'] && object.spec.expirationSeconds <= 600
      message: a token of this account must have the audience fairshare.sched/page, and last 10 minutes
      reason: Forbidden

---
# Source: fairshare/templates/tenant-policy.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: fairshare-tenants
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
spec:
  failurePolicy: Ignore
  paramKind: {apiVersion: v1, kind: ServiceAccount}
  matchConstraints:
    namespaceSelector:
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: NotIn
          values: ["kube-system","kube-public","kube-node-lease","fairshare-system"]
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE, UPDATE], resources: [pods, replicationcontrollers]}
      - {apiGroups: [apps], apiVersions: [v1], operations: [CREATE, UPDATE], resources: [deployments, replicasets, statefulsets]}
      - {apiGroups: [apps], apiVersions: [v1], operations: [CREATE], resources: [daemonsets]}
      - {apiGroups: [batch], apiVersions: [v1], operations: [CREATE, UPDATE], resources: [jobs, cronjobs]}
  matchConditions:
    # Kubernetes' controllers only copy templates that have passed here, and a kubelet only reports its static pods.
    - name: not-from-kubernetes
      expression: '!request.userInfo.username.matches("^system:(kube-controller-manager$|serviceaccount:kube-system:|node:)")'
  variables:
    - name: exempt
      expression: >-
        !(["weight", "team", "minimum", "maximum"].exists(key, "fairshare.sched/" + key in namespaceObject.metadata.?annotations.orValue({})) || ("," + params.metadata.?annotations["fairshare.sched/managed"].orValue("") + ",").contains("," + request.namespace + ",")) ||
        authorizer.group("fairshare.sched").resource("fairshares").namespace(request.namespace).check("bypass").allowed()
    - name: oldSpec
      expression: >-
        request.kind.kind == "Pod" ? dyn(oldObject).spec
        : request.kind.kind == "CronJob" ? dyn(oldObject).spec.jobTemplate.spec.template.spec : dyn(oldObject).spec.template.spec
    - name: spec
      expression: >-
        request.kind.kind == "Pod" ? dyn(object).spec
        : request.kind.kind == "CronJob" ? dyn(object).spec.jobTemplate.spec.template.spec : dyn(object).spec.template.spec
  validations:
    - expression: >-
        !has(variables.spec.nodeName) || (oldObject != null && has(variables.oldSpec.nodeName)) || variables.exempt
      reason: Forbidden
      message: "a pod may not set nodeName in a namespace that fairshare manages, unless you may bypass fairshares.fairshare.sched there; use a nodeSelector for kubernetes.io/hostname"
    - expression: >-
        !variables.spec.?priorityClassName.orValue("").startsWith("system-") ||
        (oldObject != null && variables.oldSpec.?priorityClassName.orValue("").startsWith("system-")) || variables.exempt
      reason: Forbidden
      message: "a pod may not have a system PriorityClass in a namespace that fairshare manages, unless you may bypass fairshares.fairshare.sched there"
    - expression: >-
        !(request.kind.kind == "DaemonSet" || (request.kind.kind == "Pod" && object.metadata.?ownerReferences.orValue([]).exists(owner, owner.?controller.orValue(false) && owner.kind in ["DaemonSet", "Node"]))) ||
        (oldObject != null && oldObject.metadata.?ownerReferences.orValue([]).exists(owner, owner.?controller.orValue(false) && owner.kind in ["DaemonSet", "Node"])) || variables.exempt
      reason: Forbidden
      message: "a DaemonSet or its pod may not be made in a namespace that fairshare manages, unless you may bypass fairshares.fairshare.sched there"

---
# Source: fairshare/templates/gate-policy.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: fairshare
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
spec:
  policyName: fairshare
  validationActions: [Deny]

---
# Source: fairshare/templates/placeholders.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: fairshare-placeholders
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
spec:
  policyName: fairshare-placeholders
  validationActions: [Deny]

---
# Source: fairshare/templates/readers.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: fairshare-page
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
spec:
  policyName: fairshare-page
  validationActions: [Deny]

---
# Source: fairshare/templates/tenant-policy.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: fairshare-tenants
  labels:
    app.kubernetes.io/name: fairshare
    app.kubernetes.io/instance: "fairshare"
    app.kubernetes.io/version: "0.1.0"
spec:
  policyName: fairshare-tenants
  paramRef: {name: fairshare-admission, namespace: "fairshare-system", parameterNotFoundAction: Allow}
  validationActions: [Deny]
