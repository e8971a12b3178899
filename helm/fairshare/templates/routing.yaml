{{- /*
The operator tells admission about namespaces through this object's annotations. It is a ServiceAccount, with no rights,
because the API server always watches those. For most other kinds, it stops watching for good when the last policy that
uses the kind is deleted, and a later installation would read stale parameters.
*/ -}}
{{- $name := include "fairshare.fullname" . -}}
{{- if ne .Values.enforcement "observe" }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}-admission
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
automountServiceAccountToken: false
{{- end }}

{{- /*
Two policies route pods inside the API server. Policies run before webhooks, and once more after them if they changed the
pod. So the first pass only leaves notes on the pod, and another scheduler's webhook can still take it. The second pass
routes it, and removes the notes.
*/}}
{{- if eq (include "fairshare.router" .) "policy" }}
{{- $routable := include "fairshare.isRoutable" . }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  name: {{ $name }}-scheduler
  labels: {{- include "fairshare.labels" . | nindent 4 }}
spec:
  failurePolicy: Ignore
  reinvocationPolicy: Never
  paramKind: {apiVersion: v1, kind: Pod}
  matchConstraints: {{- include "fairshare.newPods" . | nindent 4 }}
  matchConditions:
    # A pod's scheduler cannot be changed later, so pods are routed only while one of the scheduler's pods is ready.
    - name: scheduler-is-ready
      expression: >-
        !object.metadata.?annotations["fairshare.sched/scheduler-ready"].hasValue() &&
        !has(params.metadata.deletionTimestamp) &&
        params.status.?conditions.orValue([]).exists(each, each.type == "Ready" && each.status == "True") &&
        {{ $routable }}
  mutations:
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          [has(object.metadata.annotations)
          ? JSONPatch{op: "add", path: "/metadata/annotations/fairshare.sched~1scheduler-ready", value: "true"}
          : JSONPatch{op: "add", path: "/metadata/annotations", value: {"fairshare.sched/scheduler-ready": "true"}}]
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}-scheduler
  labels: {{- include "fairshare.labels" . | nindent 4 }}
spec:
  policyName: {{ $name }}-scheduler
  paramRef:
    namespace: {{ .Release.Namespace | quote }}
    selector:
      matchLabels: {{- include "fairshare.selector" . | nindent 8 }}
        app.kubernetes.io/component: scheduler
    parameterNotFoundAction: Allow
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  name: {{ $name }}-routing
  labels: {{- include "fairshare.labels" . | nindent 4 }}
spec:
  failurePolicy: Ignore
  reinvocationPolicy: IfNeeded
  paramKind: {apiVersion: v1, kind: ServiceAccount}
  matchConstraints: {{- include "fairshare.newPods" . | nindent 4 }}
  matchConditions:
    - name: noted-or-routable
      expression: object.metadata.?annotations["fairshare.sched/webhook"].hasValue() || {{ $routable }}
  variables:
    - name: notes
      expression: >-
        ["fairshare.sched/webhook", "fairshare.sched/scheduler-ready"]
        .filter(key, key in object.metadata.?annotations.orValue({}))
    - name: managed
      expression: {{ include "fairshare.isManaged" . }}
    - name: all
      {{- if .Values.routing.allPods }}
      expression: params.metadata.?annotations["fairshare.sched/managed"].orValue("") != ""
      {{- else }}
      expression: "false"
      {{- end }}
    - name: checked
      expression: params.metadata.?annotations["fairshare.sched/checked"].orValue("*")
    # Call the operator's webhook for the namespaces that it has asked to check. Unless all pods are routed, also call
    # it for every managed namespace. That covers the first one, before the operator has listed it. The webhook also sets a
    # namespace's run-time limit on its pods.
    - name: webhook
      expression: >-
        variables.checked == "*" || ("," + variables.checked + ",").contains("," + request.namespace + ",") ||
        "fairshare.sched/max-run-time" in namespaceObject.metadata.?annotations.orValue({}) ||
        (!variables.all && variables.managed) ? "call" : "skip"
  mutations:
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          "fairshare.sched/webhook" in variables.notes
          ? variables.notes.map(key, JSONPatch{op: "remove", path: "/metadata/annotations/" + jsonpatch.escapeKey(key)}) +
          (variables.notes.size() == 2 && (variables.all || variables.managed) && {{ $routable }}
          ? [JSONPatch{op: "add", path: "/spec/schedulerName", value: "{{ $name }}"}] : [])
          : [has(object.metadata.annotations)
          ? JSONPatch{op: "add", path: "/metadata/annotations/fairshare.sched~1webhook", value: variables.webhook}
          : JSONPatch{op: "add", path: "/metadata/annotations", value: {"fairshare.sched/webhook": variables.webhook}}]
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}-routing
  labels: {{- include "fairshare.labels" . | nindent 4 }}
spec:
  policyName: {{ $name }}-routing
  paramRef: {name: {{ $name }}-admission, namespace: {{ .Release.Namespace | quote }}, parameterNotFoundAction: Allow}
{{- end }}
