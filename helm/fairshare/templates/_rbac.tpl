{{- /*
Gives a role to one of the release's ServiceAccounts. Takes a dict:
  root, name      the chart's context, and the binding's name
  kind            Role or ClusterRole
  role, account   their names, if they differ from the binding's
*/ -}}
{{- define "fairshare.binding" -}}
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ .kind }}Binding
metadata:
  name: {{ .name }}
  {{- if eq .kind "Role" }}
  namespace: {{ .root.Release.Namespace | quote }}
  {{- end }}
  labels: {{- include "fairshare.labels" .root | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ .kind }}, name: {{ .role | default .name | quote }}}
subjects:
  - {kind: ServiceAccount, name: {{ .account | default .name }}, namespace: {{ .root.Release.Namespace | quote }}}
{{- end }}
