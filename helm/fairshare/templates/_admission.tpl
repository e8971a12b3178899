{{- /* What routes pods when the operator does not: "policy", "gatekeeper", or nothing if there is no scheduler of ours. */ -}}
{{- define "fairshare.router" -}}
{{- if include "fairshare.hasScheduler" . }}
{{- $served := semverCompare ">=1.36" (regexFind "[0-9]+\\.[0-9]+" .Capabilities.KubeVersion.Version) }}
{{- if include "fairshare.seesCluster" . }}
{{- $served = .Capabilities.APIVersions.Has "admissionregistration.k8s.io/v1/MutatingAdmissionPolicy" }}
{{- end }}
{{- ternary "policy" "gatekeeper" (and $served .Values.routing.admissionPolicy) }}
{{- end -}}
{{- end }}

{{- define "fairshare.hasGatekeeper" -}}
{{- if eq .Values.enforcement "full" }}true{{ end -}}
{{- end }}

{{- /* Mutating webhooks run in the order of these names. Ours comes last, to see each pod as the others leave it. */ -}}
{{- define "fairshare.webhookName" -}}
zzz-{{ include "fairshare.fullname" . }}
{{- end }}

{{- /* The operator's webhook as the cluster has it, as JSON. */ -}}
{{- define "fairshare.liveWebhook" -}}
{{- $live := lookup "admissionregistration.k8s.io/v1" "MutatingWebhookConfiguration" "" (include "fairshare.webhookName" .) -}}
{{- $live.webhooks | default (list dict) | first | toJson -}}
{{- end }}

{{- /*
The API server shows a webhook no credentials, so the operator knows it by this secret path. `helm template` cannot keep
a secret from one run to the next, so there it is empty, and a Job sets it.
*/ -}}
{{- define "fairshare.webhookPath" -}}
{{- if .Values.webhook.path }}{{ .Values.webhook.path }}
{{- else if include "fairshare.seesCluster" . }}
{{- $live := (include "fairshare.liveWebhook" . | fromJson).clientConfig | default dict }}
{{- regexFind "/route/[a-z0-9]+$" ($live.url | default (dig "service" "path" "" $live)) | default (print "/route/" (randAlphaNum 32 | lower)) }}
{{- end -}}
{{- end }}

{{- define "fairshare.notExcluded" -}}
- key: kubernetes.io/metadata.name
  operator: NotIn
  values: {{ concat (list "kube-system" "kube-public" "kube-node-lease" .Release.Namespace) .Values.excludeNamespaces | uniq | toJson }}
{{- end }}

{{- define "fairshare.newPods" -}}
namespaceSelector:
  matchExpressions: {{- include "fairshare.notExcluded" . | nindent 4 }}
resourceRules:
  - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}
{{- end }}

{{- /*
In CEL: whether the new pod leaves its node to a scheduler that we stand in for. GKE and JupyterHub put their own names
for kube-scheduler on pods that asked for none.
*/ -}}
{{- define "fairshare.isRoutable" -}}
{{- $always := list "default-scheduler" "gke.io/optimize-utilization-scheduler" -}}
((object.spec.schedulerName in {{ concat .Values.routing.schedulerNames $always | toJson }}
{{- " " }}|| object.spec.schedulerName.endsWith("-user-scheduler") && object.metadata.?labels.?app.orValue("") == "jupyterhub")
{{- " " }}&& !has(object.spec.nodeName) && !{{ include "fairshare.isPerNode" "object" }})
{{- end }}

{{- /* In CEL: whether a DaemonSet or a node owns the pod, which is given by its name in CEL. */ -}}
{{- define "fairshare.isPerNode" -}}
{{ . }}.metadata.?ownerReferences.orValue([]).exists(owner, owner.?controller.orValue(false) && owner.kind in ["DaemonSet", "Node"])
{{- end }}

{{- /* In CEL: whether the request's namespace is managed. Only the operator knows which ones a Team selects. */ -}}
{{- define "fairshare.isManaged" -}}
(["weight", "team", "minimum", "maximum"].exists(key, "fairshare.sched/" + key in namespaceObject.metadata.?annotations.orValue({}))
{{- " " }}|| ("," + params.metadata.?annotations["fairshare.sched/managed"].orValue("") + ",").contains("," + request.namespace + ","))
{{- end }}
