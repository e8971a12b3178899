{{- define "fairshare.testClusterRules" }}
- {apiGroups: [""], resources: [namespaces, pods], verbs: [list]}
- {apiGroups: [fairshare.sched], resources: [fairshares, teams], verbs: [list]}
{{- if eq .Values.enforcement "full" }}
# For the probes. RBAC cannot limit create to a dry run.
- {apiGroups: [""], resources: [pods], verbs: [create]}
- apiGroups: [admissionregistration.k8s.io]
  resources: [mutatingwebhookconfigurations]
  resourceNames: [{{ include "fairshare.webhookName" . }}]
  verbs: [get]
{{- end }}
{{- end }}

{{- define "fairshare.testRules" }}
- {apiGroups: [apps], resources: [deployments], verbs: [list]}
- {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [get]}
- {apiGroups: [""], resources: [pods], verbs: [get]}
- {apiGroups: [""], resources: [pods], resourceNames: [{{ include "fairshare.fullname" . }}-probe], verbs: [delete]}
{{- end }}

{{- $command := list "check" "--wait" "--probe" (print "--namespace=" .Release.Namespace) }}
{{- include "fairshare.job" (dict "root" . "name" (printf "%s-test" (include "fairshare.fullname" .)) "component" "test" "hook" "test" "command" $command "spec" "activeDeadlineSeconds: 290" "clusterRules" (include "fairshare.testClusterRules" .) "rules" (include "fairshare.testRules" .)) }}
