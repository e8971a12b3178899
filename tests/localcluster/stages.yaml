# What kwok does in place of kubelets. Nodes and pods get no addresses, since nothing is behind them.
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: node-up}
spec:
  resourceRef: {apiGroup: v1, kind: Node}
  selector:
    matchExpressions:
      - {key: '.metadata.annotations["localcluster/ready"]', operator: NotIn, values: ["false", "unknown"]}
      - {key: '.status.conditions.[] | select(.type == "Ready") | .status', operator: NotIn, values: ["True"]}
  next:
    statusTemplate: |
      conditions:
      - {type: Ready, status: "True", reason: KubeletReady, lastHeartbeatTime: "{{ Now }}", lastTransitionTime: "{{ Now }}"}
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: node-down}
spec:
  resourceRef: {apiGroup: v1, kind: Node}
  selector:
    matchExpressions:
      - {key: '.metadata.annotations["localcluster/ready"]', operator: In, values: ["false"]}
      - {key: '.status.conditions.[] | select(.type == "Ready") | .status', operator: NotIn, values: ["False"]}
  next:
    statusTemplate: |
      conditions:
      - {type: Ready, status: "False", reason: KubeletNotReady, lastHeartbeatTime: "{{ Now }}", lastTransitionTime: "{{ Now }}"}
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: node-silent} # what the node controller writes when heartbeats stop; it then adds the taints itself
spec:
  resourceRef: {apiGroup: v1, kind: Node}
  selector:
    matchExpressions:
      - {key: '.metadata.annotations["localcluster/ready"]', operator: In, values: ["unknown"]}
      - {key: '.status.conditions.[] | select(.type == "Ready") | .status', operator: NotIn, values: ["Unknown"]}
  next:
    statusTemplate: |
      conditions:
      - {type: Ready, status: "Unknown", reason: NodeStatusUnknown, lastTransitionTime: "{{ Now }}"}
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: pod-start}
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  selector:
    matchExpressions:
      - {key: .metadata.deletionTimestamp, operator: DoesNotExist}
      - {key: .status.phase, operator: In, values: [Pending]}
  next:
    statusTemplate: |
      phase: Running
      startTime: "{{ Now }}"
      conditions:
      - {type: Ready, status: "True", lastTransitionTime: "{{ Now }}"}
      containerStatuses:
      {{ range .spec.containers }}
      - {name: "{{ .name }}", image: "{{ .image }}", ready: true, restartCount: 0, state: {running: {startedAt: "{{ Now }}"}}}
      {{ end }}
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: pod-succeed}
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  selector:
    matchExpressions:
      - {key: .metadata.deletionTimestamp, operator: DoesNotExist}
      - {key: .status.phase, operator: In, values: [Running]}
      - {key: '.metadata.annotations["localcluster/run-for"]', operator: Exists}
  delay:
    durationMilliseconds: 1000
    durationFrom: {expressionFrom: '.metadata.annotations["localcluster/run-for"]'}
  next:
    statusTemplate: |
      phase: Succeeded
      conditions:
      - {type: Ready, status: "False", reason: PodCompleted, lastTransitionTime: "{{ Now }}"}
      containerStatuses:
      {{ range .spec.containers }}
      - name: "{{ .name }}"
        image: "{{ .image }}"
        ready: false
        restartCount: 0
        state: {terminated: {exitCode: 0, reason: Completed, finishedAt: "{{ Now }}"}}
      {{ end }}
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: pod-exceed-deadline} # its containers exit as soon as they are told to, so it uses no grace period
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  weight: 1 # it wins over pod-succeed, which has no weight
  selector:
    matchExpressions:
      - {key: .metadata.deletionTimestamp, operator: DoesNotExist}
      - {key: .status.phase, operator: In, values: [Running]}
      - {key: .spec.activeDeadlineSeconds, operator: Exists}
      # Whether the limit comes before the end of run-for. kwok counts run-for from the pod's last change, and startTime
      # is rounded down to a second.
      - key: >-
          (.metadata.annotations["localcluster/run-for"] // "1000000h"
          | [scan("([0-9.]+)(ms|s|m|h)") | . as [$number, $unit]
          | ($number | tonumber) * ({ms: 0.001, s: 1, m: 60, h: 3600} | .[$unit])] | add)
          + ([now - (.status.startTime | fromdate) - 1, 0] | max) >= .spec.activeDeadlineSeconds
        operator: In
        values: ["true"]
  delay:
    durationFrom: {expressionFrom: "(.status.startTime | fromdate) + .spec.activeDeadlineSeconds | todate"}
  next:
    statusTemplate: |
      phase: Failed
      reason: DeadlineExceeded
      message: Pod was active on the node longer than the specified deadline
      conditions:
      - {type: Ready, status: "False", reason: PodFailed, lastTransitionTime: "{{ Now }}"}
      containerStatuses:
      {{ range .spec.containers }}
      - name: "{{ .name }}"
        image: "{{ .image }}"
        ready: false
        restartCount: 0
        state: {terminated: {exitCode: 143, reason: Error, finishedAt: "{{ Now }}"}}
      {{ end }}
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: pod-kill}
spec:
  # A Job with a podFailurePolicy keeps a deleted pod until its kubelet says that it has failed.
  resourceRef: {apiGroup: v1, kind: Pod}
  weight: 1
  selector:
    matchExpressions:
      - {key: .metadata.deletionTimestamp, operator: Exists}
      - {key: .status.phase, operator: In, values: [Pending, Running]}
      - {key: '.metadata.annotations["localcluster/fails-when-deleted"]', operator: Exists}
  next:
    statusTemplate: |
      phase: Failed
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: pod-remove}
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  selector:
    matchExpressions:
      - {key: .metadata.deletionTimestamp, operator: Exists}
  next: {delete: true}
