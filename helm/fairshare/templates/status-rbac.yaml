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
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ $name }}-status
  labels: {{- include "fairshare.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $name }}-status}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}, namespace: {{ .Release.Namespace | quote }}}
---
# The edit and admin roles take in view, so they too may read a FairShare, and may not write one.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-view
  labels: {{- include "fairshare.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [fairshare.sched]
    resources: [fairshares]
    verbs: [get, list, watch]
