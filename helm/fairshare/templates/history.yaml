{{- /* The operator fills these, and an upgrade keeps what it wrote. */ -}}
{{- range list "history" "history-archive" }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "fairshare.fullname" $ }}-{{ . }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" $ | nindent 4 }}
{{- end }}
