{{- if eq (include "fairshare.issuer" .) "helm" }}
{{- $certificates := include "fairshare.certificates" . | fromJson }}
{{- /* Both exist in every mode, so that a change of mode keeps them. */}}
{{- range $suffix, $data := dict "tls" $certificates.server "scheduler-tls" $certificates.client }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ include "fairshare.fullname" $ }}-{{ $suffix }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" $ | nindent 4 }}
type: kubernetes.io/tls
data: {{- toYaml $data | nindent 2 }}
{{- end }}
{{- end }}
