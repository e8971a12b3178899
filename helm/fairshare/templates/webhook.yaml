{{- if eq .Values.enforcement "full" }}
{{- $name := include "fairshare.fullname" . -}}
{{- $excluded := concat (list "kube-system" "kube-public" "kube-node-lease" .Release.Namespace) .Values.excludeNamespaces -}}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: {{ $name }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
  annotations:
    # Else AKS rewrites namespaceSelector, and the next upgrade conflicts with that.
    admissions.enforcer/disabled: "true"
    {{- if eq (include "fairshare.issuer" .) "cert-manager" }}
    cert-manager.io/inject-ca-from: {{ .Release.Namespace }}/{{ $name }}-tls
    {{- end }}
webhooks:
  - name: route.pods.fairshare.sched
    admissionReviewVersions: [v1]
    # A pod can make its namespace's quota change.
    sideEffects: NoneOnDryRun
    # A sidecar that a later webhook adds puts the pod in another entry.
    reinvocationPolicy: IfNeeded
    # While the operator is down, pods go to the default scheduler.
    failurePolicy: Ignore
    timeoutSeconds: {{ .Values.webhook.timeoutSeconds }}
    clientConfig:
      {{- if .Values.webhook.url }}
      url: {{ printf "%s/route" .Values.webhook.url | quote }}
      {{- else }}
      service: {name: {{ $name }}, namespace: {{ .Release.Namespace | quote }}, path: /route, port: 443}
      {{- end }}
      {{- if eq (include "fairshare.issuer" .) "helm" }}
      caBundle: {{ include "fairshare.caBundle" . }}
      {{- end }}
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods], scope: Namespaced}
    namespaceSelector:
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: NotIn
          values: {{ uniq $excluded | toJson }}
        {{- /* What a platform has added already is kept: to take it out would be a conflict too. */}}
        {{- range (include "fairshare.liveWebhook" . | fromJson | dig "namespaceSelector" "matchExpressions" list) }}
        {{- if ne .key "kubernetes.io/metadata.name" }}
        - {{ toJson . }}
        {{- end }}
        {{- end }}
    matchConditions:
      # A kubelet only reports the static pods that it already runs.
      - name: not-from-a-kubelet
        expression: '!request.userInfo.username.startsWith("system:node:")'
{{- end }}
