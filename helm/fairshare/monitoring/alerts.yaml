groups:
  - name: fairshare
    rules:
      - alert: FairshareNoLeader
        expr: absent(fairshare_leader == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No fairshare operator leads, or none is scraped.
          description: Pods still schedule, but shares are not enforced. Run `fairshare check`.
      - alert: FairshareViewStale
        expr: max by (kind) (fairshare_watch_staleness_seconds) > 60
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: A fairshare operator has lost its watch of {{ $labels.kind }}.
          description: It refuses no pod and writes nothing until the watch is back. Read its log.
      - alert: FairshareSolverFailing
        expr: >-
          sum(increase(fairshare_solves_total{result!="certified"}[5m])) > 0
          unless sum(increase(fairshare_solves_total{result="certified"}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: fairshare gets no certified shares.
          description: The last good shares stay in force. Read the operator's log.
      - alert: FairshareExtenderSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(fairshare_extender_seconds_bucket[5m]))) > 0.25
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: fairshare is slowing its scheduler down.
          description: One answer in a hundred takes over 250 ms. Give the operator more CPU.
      - alert: FairshareErrors
        expr: sum by (task) (increase(fairshare_errors_total[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: fairshare's task {{ $labels.task }} keeps failing.
          description: The operator's log has the cause.
      - alert: FairsharePodsUnrouted
        expr: max by (namespace) (max_over_time(fairshare_unrouted_pods[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Pods of namespace {{ $labels.namespace }} went around fairshare's scheduler.
          description: They missed the webhook, or name a node or another scheduler. Run `helm test`.
      - alert: FairshareNamespaceStarved
        expr: >-
          max by (namespace) (fairshare_deviation) < -0.25
          and max by (namespace) (fairshare_share{resource="pods"} - fairshare_running{resource="pods"}) >= 1
        for: 30m
        labels: {severity: info}
        annotations:
          summary: Namespace {{ $labels.namespace }} runs less than three quarters of its share.
          description: Run `fairshare explain` on one of its waiting pods. Others may hold its room.
      - alert: FairshareSchedulerVersion
        expr: max(abs(fairshare_scheduler_versions_behind)) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: fairshare's scheduler is not of the cluster's Kubernetes version.
          description: It may ignore what newer pods ask for. Run `helm upgrade`, or change its image's tag.
