{{- /* RBAC cannot limit a patch to one field, and the right to patch a pod includes changing its image. */ -}}
{{- if eq .Values.enforcement "full" }}
{{- $name := include "fairshare.fullname" . -}}
{{- $account := printf "system:serviceaccount:%s:%s" .Release.Namespace $name -}}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [pods]}
  matchConditions:
    - name: made-by-fairshare
      expression: request.userInfo.username in ["{{ $account }}", "{{ $account }}-gatekeeper"]
  variables:
    # Another webhook may label or annotate a pod on every update, and that must not keep the pod gated.
    - name: free
      expression: >-
        ["schedulingGates", "generation", "managedFields"] +
        (oldObject.spec.?schedulingGates.orValue([]).exists(gate, gate.name == "fairshare.sched/queue") ? ["labels", "annotations"] : [])
  validations:
    - expression: >-
        object.spec.?schedulingGates.orValue([]).map(gate, gate.name) ==
        oldObject.spec.?schedulingGates.orValue([]).map(gate, gate.name).filter(name, name != "fairshare.sched/queue")
      reason: Forbidden
      message: fairshare may only remove the scheduling gate fairshare.sched/queue
    {{- /* Every field is compared, without naming them, so that fields of later Kubernetes versions are protected too. */}}
    {{- range $part := list "spec" "metadata" }}
    - expression: >-
        dyn(oldObject.{{ $part }}).all(key, key in variables.free || key in dyn(object.{{ $part }})) &&
        dyn(object.{{ $part }}).all(key, key in variables.free ||
        (key in dyn(oldObject.{{ $part }}) && dyn(object.{{ $part }})[key] == dyn(oldObject.{{ $part }})[key]))
      reason: Forbidden
      message: fairshare may only remove its scheduling gate, but this request, or a mutating webhook, changes the pod's {{ $part }}
    {{- end }}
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
