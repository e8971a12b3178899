{{- /* What both webhooks have. Takes a dict: root, url, port and path. */ -}}
{{- define "fairshare.webhookSettings" -}}
{{- $root := .root -}}
admissionReviewVersions: [v1]
# While nothing answers, pods go on without it.
failurePolicy: Ignore
timeoutSeconds: {{ $root.Values.webhook.timeoutSeconds }}
clientConfig:
  {{- if .url }}
  url: {{ print .url .path | quote }}
  {{- else }}
  service:
    name: {{ include "fairshare.fullname" $root }}
    namespace: {{ $root.Release.Namespace | quote }}
    port: {{ .port }}
    {{- with .path }}
    path: {{ . }}
    {{- end }}
  {{- end }}
  {{- with include "fairshare.caBundle" $root }}
  caBundle: {{ . }}
  {{- end }}
namespaceSelector:
  matchExpressions: {{- include "fairshare.notExcluded" $root | nindent 4 }}
    {{- /* Keep the expressions that a platform such as AKS has added, since Helm would conflict with it by removing them. */}}
    {{- range (include "fairshare.liveWebhook" $root | fromJson | dig "namespaceSelector" "matchExpressions" list) }}
    {{- if ne .key "kubernetes.io/metadata.name" }}
    - {{ toJson . }}
    {{- end }}
    {{- end }}
{{- end }}

{{- if eq .Values.enforcement "full" }}
{{- $name := include "fairshare.fullname" . }}
{{- $router := include "fairshare.router" . }}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: {{ include "fairshare.webhookName" . }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
  annotations:
    # Else AKS rewrites namespaceSelector, and the next upgrade conflicts with that.
    admissions.enforcer/disabled: "true"
    {{- if eq (include "fairshare.issuer" .) "cert-manager" }}
    cert-manager.io/inject-ca-from: {{ .Release.Namespace }}/{{ $name }}-tls
    {{- end }}
webhooks:
  - name: route.pods.fairshare.sched
    {{- include "fairshare.webhookSettings" (dict "root" . "url" .Values.webhook.url "port" 443 "path" (include "fairshare.webhookPath" .)) | nindent 4 }}
    # A pod can make its namespace's quota change.
    sideEffects: NoneOnDryRun
    # A LimitRange gives a sidecar its requests only afterwards, which puts the pod in another entry.
    reinvocationPolicy: IfNeeded
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods], scope: Namespaced}
      - {apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [pods/resize], scope: Namespaced}
    matchConditions:
      # A kubelet only reports the static pods that it already runs.
      - name: not-from-a-kubelet
        expression: '!request.userInfo.username.startsWith("system:node:")'
      {{- if eq $router "policy" }}
      # The policy goes by the namespace. A pod may also need us if it goes around the scheduler, belongs to a gang, or
      # asks for devices, which the quota limits.
      - name: may-need-a-gate-or-a-check
        expression: >-
          object.metadata.?annotations["fairshare.sched/webhook"].orValue("") != "skip" ||
          !("fairshare.sched/scheduler-ready" in object.metadata.annotations) ||
          !{{ include "fairshare.isRoutable" . }} ||
          has(object.spec.schedulingGroup) ||
          [object.metadata.annotations, object.metadata.?labels.orValue({})]
          .exists(keys, keys.exists(key, key.matches("gang|group|^fairshare.sched/probe$"))) ||
          (object.spec.containers + object.spec.?initContainers.orValue([]))
          .exists(each, each.?resources.?limits.orValue({}).exists(resource, resource.contains("/")))
      {{- end }}
  {{- if eq $router "gatekeeper" }}
  - name: route.gatekeeper.fairshare.sched
    {{- include "fairshare.webhookSettings" (dict "root" . "url" .Values.webhook.gatekeeperUrl "port" 8445 "path" "/route") | nindent 4 }}
    sideEffects: None
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods], scope: Namespaced}
    matchConditions:
      - name: not-routed-by-the-operator
        expression: {{ include "fairshare.isRoutable" . }}
  {{- end }}
{{- end }}
