{{- if include "fairshare.hasGatekeeper" . }}
{{- $operator := include "fairshare.fullname" . -}}
{{- $name := printf "%s-gatekeeper" $operator -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
rules:
  # The ValidatingAdmissionPolicy narrows patch to lifting the gate.
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, patch]
  # To see when the API server trusts a new CA.
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations]
    resourceNames: [{{ include "fairshare.webhookName" . }}]
    verbs: [get]
---
{{ include "fairshare.binding" (dict "root" . "kind" "ClusterRole" "name" $name) }}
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
    resourceNames: [{{ $operator }}, {{ $operator }}-scheduler]
    verbs: [get]
  - apiGroups: [""]
    resources: [serviceaccounts]
    resourceNames: [{{ $operator }}-admission]
    verbs: [get]
---
{{ include "fairshare.binding" (dict "root" . "kind" "Role" "name" $name) }}
{{- end }}
