{{- define "fairshare.certificatesJob" }}
{{- $name := include "fairshare.fullname" .root }}
{{- $full := eq .root.Values.enforcement "full" }}
{{- $secrets := dict "apiGroups" (list "") "resources" (list "secrets") "resourceNames" (list (print $name "-tls") (print $name "-scheduler-tls")) "verbs" (list "get" "create" "patch") }}
{{- $webhook := dict "apiGroups" (list "admissionregistration.k8s.io") "resources" (list "mutatingwebhookconfigurations") "resourceNames" (list $name) "verbs" (list "get" "patch") }}
{{- $command := list "certificates" (print "--namespace=" .root.Release.Namespace) (print "--name=" $name) (ternary "--webhook" "--no-webhook" $full) }}
{{- include "fairshare.job" (dict "root" .root "name" (printf "%s-certs-%s" $name .suffix) "component" "certificates" "command" $command "rules" (toYaml (list $secrets)) "clusterRules" (ternary (toYaml (list $webhook)) "" $full)) }}
{{- end }}

{{- /* It is no hook, since `helm template` is often run without those. A Job cannot change, so its name follows its text. */}}
{{- if eq (include "fairshare.issuer" .) "job" }}
{{- $digest := include "fairshare.certificatesJob" (dict "root" . "suffix" "") | sha256sum | trunc 8 }}
{{- include "fairshare.certificatesJob" (dict "root" . "suffix" $digest) }}
{{- end }}
