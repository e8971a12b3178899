{{- /* The ConfigMaps of the record of use, as a JSON list: the present, the recent past, and 14 months in turn. */ -}}
{{- define "fairshare.historyNames" -}}
{{- $name := printf "%s-history" (include "fairshare.fullname" .) -}}
{{- $names := list $name (print $name "-archive") -}}
{{- range until 14 }}{{ $names = append $names (printf "%s-month-%d" $name .) }}{{ end -}}
{{- toJson $names -}}
{{- end }}
