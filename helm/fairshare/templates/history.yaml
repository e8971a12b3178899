{{- /* The operator fills these. An upgrade keeps what it wrote, and so does an uninstall. */ -}}
{{- range include "fairshare.historyNames" . | fromJsonArray }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ . }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" $ | nindent 4 }}
    app.kubernetes.io/component: history
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled
{{- end }}
