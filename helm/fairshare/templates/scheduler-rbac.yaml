{{- if include "fairshare.hasScheduler" . }}
{{- $name := printf "%s-scheduler" (include "fairshare.fullname" .) -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
---
# The cluster's own roles for a scheduler follow its version and feature gates.
{{ include "fairshare.binding" (dict "root" . "kind" "ClusterRole" "name" $name "role" "system:kube-scheduler") }}
---
{{ include "fairshare.binding" (dict "root" . "kind" "ClusterRole" "name" (print $name "-volumes") "role" "system:volume-scheduler" "account" $name) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ $name }}]
    verbs: [get, update]
---
{{ include "fairshare.binding" (dict "root" . "kind" "Role" "name" $name) }}
{{- end }}
