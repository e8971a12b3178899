{{- /* The operator may create and delete pods in its own namespace, but only ones that can never run. */ -}}
{{- if include "fairshare.hasPlaceholders" . }}
{{- $operator := include "fairshare.fullname" . -}}
{{- $name := printf "%s-placeholders" $operator -}}
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
rules:
  - apiGroups: [""]
    resources: [pods]
    verbs: [create, deletecollection]
---
{{ include "fairshare.binding" (dict "root" . "kind" "Role" "name" $name "account" $operator) }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    namespaceSelector:
      matchLabels: {kubernetes.io/metadata.name: {{ .Release.Namespace | quote }}}
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE, DELETE], resources: [pods]}
  matchConditions:
    - name: made-by-fairshare
      expression: request.userInfo.username == "system:serviceaccount:{{ .Release.Namespace }}:{{ $operator }}"
  validations:
    # The policy {{ $operator }} keeps the operator from lifting this gate.
    - expression: >-
        (request.operation == "CREATE" ? object : oldObject).spec.?schedulingGates.orValue([])
        .exists(gate, gate.name == "fairshare.sched/placeholder")
      reason: Forbidden
      message: fairshare may create and delete only pods with the scheduling gate fairshare.sched/placeholder
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
spec:
  policyName: {{ $name }}
  validationActions: [Deny]
{{- end }}
