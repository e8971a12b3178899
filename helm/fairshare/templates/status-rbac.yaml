{{- $name := include "fairshare.fullname" . -}}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-status
  labels: {{- include "fairshare.labels" . | nindent 4 }}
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
{{ include "fairshare.binding" (dict "root" . "kind" "ClusterRole" "name" (print $name "-status") "account" $name) }}
---
# Kubernetes adds this to the built-in view role, and so to edit and admin. All may read these, and none write them.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-view
  labels: {{- include "fairshare.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [fairshare.sched]
    resources: [fairshares, usagerecords]
    verbs: [get, list, watch]
