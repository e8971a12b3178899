{{- /*
Helm never upgrades crds/, and refuses to take into a release what it once installed from there. So a hook applies
every file of that folder, unless the cluster has them all as they are.
*/ -}}
{{- $files := dict }}
{{- $names := list }}
{{- $behind := false }}
{{- range $path, $_ := .Files.Glob "crds/*.yaml" }}
{{- $_ := set $files (base $path) ($.Files.Get $path) }}
{{- $crd := $.Files.Get $path | fromYaml }}
{{- $names = append $names $crd.metadata.name }}
{{- $live := (lookup $crd.apiVersion $crd.kind "" $crd.metadata.name).spec | default dict }}
{{- range $key, $value := $crd.spec }}
{{- $behind = or $behind (ne (toJson $value) (toJson (get $live $key))) }}
{{- end }}
{{- end }}

{{- if $behind }}
{{- $name := printf "%s-crds" (include "fairshare.fullname" .) }}
{{- $hook := "pre-install,pre-upgrade" }}
{{- $rule := dict "apiGroups" (list "apiextensions.k8s.io") "resources" (list "customresourcedefinitions") "resourceNames" $names "verbs" (list "get" "create" "patch") }}
{{- /* The release's own quota may not be there yet. */}}
{{- include "fairshare.priorityQuota" (dict "root" . "name" $name "hook" $hook) }}
{{- include "fairshare.job" (dict "root" . "name" $name "component" "crds" "hook" $hook "files" $files "clusterRules" (toYaml (list $rule)) "command" (list "apply-crds" "/etc/fairshare/files")) }}
{{- end }}
