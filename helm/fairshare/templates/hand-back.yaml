{{- /* A pod's scheduler cannot be changed, so when ours goes, the pods that wait for it must be replaced. */ -}}
{{- define "fairshare.handBackClusterRules" }}
- {apiGroups: [""], resources: [pods], verbs: [get, list, create, patch, delete]}
- {apiGroups: [""], resources: [replicationcontrollers], verbs: [get]}
- {apiGroups: [apps], resources: [replicasets, statefulsets], verbs: [get, list]}
- {apiGroups: [batch], resources: [jobs], verbs: [get, list]}
- {apiGroups: [""], resources: [resourcequotas, limitranges], verbs: [list]}
- {apiGroups: [""], resources: [resourcequotas, limitranges], resourceNames: [fairshare], verbs: [delete]}
# What a pod owns passes to its copy. Whoever may create pods can read Secrets anyway.
- {apiGroups: [""], resources: [configmaps, secrets, services, persistentvolumeclaims], verbs: [get, list, patch]}
- {apiGroups: [resource.k8s.io], resources: [resourceclaims], verbs: [get, list, patch]}
# The copy of a pod is not refused for what the original was allowed.
- {apiGroups: [fairshare.sched], resources: [fairshares], verbs: [bypass]}
{{- if .uninstall }}
- {apiGroups: [fairshare.sched], resources: [fairshares], verbs: [list, delete]}
- {apiGroups: [apps], resources: [replicasets/status, statefulsets/status], verbs: [patch]}
- {apiGroups: [batch], resources: [jobs/status], verbs: [patch]}
- apiGroups: [admissionregistration.k8s.io]
  resources: [mutatingwebhookconfigurations]
  resourceNames: [zzz-{{ .name }}]
  verbs: [delete]
- apiGroups: [admissionregistration.k8s.io]
  resources: [mutatingadmissionpolicybindings]
  resourceNames: [{{ .name }}-scheduler, {{ .name }}-routing]
  verbs: [delete]
{{- end }}
{{- end }}

{{- define "fairshare.handBackRules" }}
# A bare pod is saved in a ConfigMap until its copy exists.
- {apiGroups: [""], resources: [configmaps], verbs: [get, list, create, delete]}
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [{{ .name }}, {{ .name }}-scheduler]
  verbs: [get, patch, delete]
- apiGroups: [apps]
  resources: [deployments]
  resourceNames: [{{ .name }}, {{ .name }}-scheduler]
  verbs: [{{ ternary "delete" "get" .uninstall }}]
{{- end }}

{{- $name := include "fairshare.fullname" . -}}
{{- $hooks := dict "uninstall" "pre-delete" -}}
{{- if not (include "fairshare.hasScheduler" .) }}
{{- $_ := set $hooks "hand-back" "post-upgrade,post-rollback" }}
{{- end }}
{{- range $job, $events := $hooks }}
{{- $case := dict "name" $name "uninstall" (eq $job "uninstall") }}
{{- $command := list "hand-back" (print "--namespace=" $.Release.Namespace) (print "--name=" $name) (ternary "--uninstall" "" $case.uninstall) | compact }}
{{- include "fairshare.job" (dict "root" $ "name" (printf "%s-%s" $name $job) "component" "hand-back" "hook" $events "command" $command "clusterRules" (include "fairshare.handBackClusterRules" $case) "rules" (include "fairshare.handBackRules" $case)) }}
{{- end }}
