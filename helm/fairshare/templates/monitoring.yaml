{{- $name := include "fairshare.fullname" . -}}
{{- $labels := include "fairshare.labels" . | fromYaml | merge (deepCopy .Values.monitoring.labels) -}}
{{- if .Values.monitoring.serviceMonitor }}
---
# Prometheus scrapes as this account, since its own may do far more.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}-metrics
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- toYaml $labels | nindent 4 }}
automountServiceAccountToken: false
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ $name }}-metrics
  labels: {{- toYaml $labels | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $name }}-metrics}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}-metrics, namespace: {{ .Release.Namespace | quote }}}
---
# Kubernetes fills in the token.
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}-metrics
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- toYaml $labels | nindent 4 }}
  annotations: {kubernetes.io/service-account.name: {{ $name }}-metrics}
type: kubernetes.io/service-account-token
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- toYaml $labels | nindent 4 }}
    # The Prometheus Operator reads a new CA when a label changes.
    checksum/ca: {{ include "fairshare.certificates" . | fromJson | dig "server" "ca.crt" "" | sha256sum | trunc 16 | quote }}
spec:
  selector:
    matchLabels: {{- include "fairshare.selector" . | nindent 6 }}
  endpoints:
    - port: metrics
      interval: 30s
      # Else Prometheus would put the operator's namespace in place of each tenant's.
      honorLabels: true
      scheme: https
      authorization:
        credentials: {name: {{ $name }}-metrics, key: token}
      tlsConfig:
        {{- if or (eq (include "fairshare.issuer" .) "helm") (lookup "v1" "Secret" .Release.Namespace (print $name "-tls")) }}
        serverName: {{ $name }}.{{ .Release.Namespace }}.svc
        ca:
          secret: {name: {{ $name }}-tls, key: ca.crt}
        {{- else }}
        # The CA may not exist yet. The Prometheus Operator drops a ServiceMonitor that names a missing Secret, and
        # by default does not notice when the Secret appears.
        insecureSkipVerify: true
        {{- end }}
{{- end }}
{{- if .Values.monitoring.alerts }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- toYaml $labels | nindent 4 }}
spec: {{- .Files.Get "monitoring/alerts.yaml" | nindent 2 }}
{{- end }}
{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}-dashboard
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge (deepCopy $labels) (dict "grafana_dashboard" "1") | toYaml | nindent 4 }}
data:
  fairshare.json: {{ .Files.Get "monitoring/dashboard.json" | fromJson | toJson | quote }}
{{- end }}
