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
      - alert: FairshareObjectUnreadable
        expr: max by (kind, first) (fairshare_unreadable_objects) > 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: fairshare cannot read one of the {{ $labels.kind }}.
          description: It goes on without {{ $labels.first }}, or counts only the requests of a pod. The operator's log has the cause.
      - alert: FairshareSolverFailing
        expr: >-
          sum(increase(fairshare_solves_total{result!="certified"}[5m])) > 0
          unless sum(increase(fairshare_solves_total{result="certified"}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: fairshare cannot compute accurate shares.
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
        # A pod or a gang that is larger than the rest of the share takes turns, and is not starved in between.
        expr: >-
          max by (namespace) (fairshare_deviation) < -0.25
          and max by (namespace) (fairshare_share{resource="pods"} - fairshare_running{resource="pods"}) + 0.001
          >= (max by (namespace) (fairshare_smallest_gang_pods) or group by (namespace) (fairshare_deviation))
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
      - alert: FairshareMinimumUnmet
        expr: max by (owner, resource, nodes) (fairshare_minimum_unmet / fairshare_limit{type="minimum"}) > 0.1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.owner }} asks for its minimum of {{ $labels.resource }}, and lacks over a tenth."
          description: Others borrowed the room while it was free. Wait for their pods to end, or turn reclaim on.
      - alert: FairshareMinimumShrunk
        expr: max(fairshare_complaints{reason="MinimumShrunk"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The minimums cannot all be met.
          description: They have shrunk in proportion. Add nodes, or lower one; `fairshare status` names them.
      - alert: FairshareSettingIgnored
        expr: max by (kind, reason) (fairshare_complaints{kind!="Pod", reason=~"Invalid.*|AmbiguousTeam"}) > 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: A {{ $labels.kind }} has a setting that fairshare cannot use.
          description: "`fairshare status` names it, as does an Event with the reason {{ $labels.reason }}."
      - alert: FairshareGangStuck
        expr: max by (namespace) (fairshare_gangs{state="Starting"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: A gang of namespace {{ $labels.namespace }} stays partly started.
          description: Its running members hold room, and may be protected from eviction. Run `fairshare explain` on one that waits.
      - alert: FairshareGangsUndone
        expr: sum(increase(fairshare_gangs_undone_total[30m])) > 2.5
        labels: {severity: warning}
        annotations:
          summary: Three or more partial starts of gangs were undone in 30 minutes.
          description: The Events with the reason GangUndone name them. The events of their other members say what failed.
      - alert: FairshareGangTooLarge
        expr: max by (namespace) (fairshare_gangs{state="TooLarge"}) > 0
        for: 30m
        labels: {severity: info}
        annotations:
          summary: A gang of namespace {{ $labels.namespace }} can never fit.
          description: Run `fairshare explain` on one of its pods. It needs more nodes, fewer members or a higher maximum.
