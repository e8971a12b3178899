{{- define "fairshare.certificatesJob" }}
{{- $name := include "fairshare.fullname" .root }}
{{- $full := eq .root.Values.enforcement "full" }}
{{- $issues := eq (include "fairshare.issuer" .root) "job" }}
{{- $secrets := dict "apiGroups" (list "") "resources" (list "secrets") "resourceNames" (list (print $name "-tls") (print $name "-scheduler-tls")) "verbs" (ternary (list "get" "create" "patch") (list "get") $issues) }}
{{- $webhook := dict "apiGroups" (list "admissionregistration.k8s.io") "resources" (list "mutatingwebhookconfigurations") "resourceNames" (list (include "fairshare.webhookName" .root)) "verbs" (list "get" "patch") }}
{{- $command := list "certificates" (print "--namespace=" .root.Release.Namespace) (print "--name=" $name) (ternary "--issue" "--no-issue" $issues) (ternary "--webhook" "--no-webhook" $full) }}
{{- include "fairshare.job" (dict "root" .root "name" (printf "%s-certs-%s" $name .suffix) "component" "certificates" "command" $command "rules" (toYaml (list $secrets)) "clusterRules" (ternary (toYaml (list $webhook)) "" $full)) }}
{{- end }}

{{- /*
This Job makes the secrets that `helm template` cannot: the certificates, and the webhook's path. It is not a hook, since
that command is often run with --no-hooks. A Job cannot be changed, so its name ends in a digest of its text. The digest
also covers what routes pods, so that the Job runs again when the gatekeeper's webhook is added and needs a caBundle.
*/}}
{{- $lacksPath := and (eq .Values.enforcement "full") (not (include "fairshare.webhookPath" .)) }}
{{- if or (eq (include "fairshare.issuer" .) "job") $lacksPath }}
{{- $digest := print (include "fairshare.certificatesJob" (dict "root" . "suffix" "")) (include "fairshare.router" .) | sha256sum | trunc 8 }}
{{- include "fairshare.certificatesJob" (dict "root" . "suffix" $digest) }}
{{- end }}
