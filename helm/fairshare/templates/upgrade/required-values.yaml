{{- /*
`helm upgrade --reuse-values` brings the old chart's defaults, so it lacks every value that was added since. A missing
switch would count as off. The schema cannot say what to do about that, so this template does. Helm renders the deepest
folder first, and among those the last by name, so no other template fails before this one.
*/ -}}
{{- $added := list
  "routing.allPods" "routing.schedulerNames" "routing.admissionPolicy" "restrictTenants" "gangs.undoSeconds"
  "gangs.placeholders" "queue.enabled" "queue.resources" "history.halfLife" -}}
{{- range $path := $added }}
  {{- $value := $.Values }}
  {{- range splitList "." $path }}{{ $value = index ($value | default dict) . }}{{ end }}
  {{- if kindIs "invalid" $value }}
    {{- fail (printf "the value %s is missing. Take this chart's defaults, and keep your own values, with: helm upgrade %s CHART -n %s --reset-then-reuse-values" $path $.Release.Name $.Release.Namespace) }}
  {{- end }}
{{- end }}
