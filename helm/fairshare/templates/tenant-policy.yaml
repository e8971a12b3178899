{{- /* Closes the ways in which a tenant could get room out of turn. What already exists is left alone. */ -}}
{{- if and (ne .Values.enforcement "observe") .Values.restrictTenants }}
{{- $name := include "fairshare.fullname" . -}}
{{- $remedy := "in a namespace that fairshare manages, unless you may bypass fairshares.fairshare.sched there" -}}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}-tenants
  labels: {{- include "fairshare.labels" . | nindent 4 }}
spec:
  failurePolicy: Ignore
  paramKind: {apiVersion: v1, kind: ServiceAccount}
  matchConstraints:
    namespaceSelector:
      matchExpressions: {{- include "fairshare.notExcluded" . | nindent 8 }}
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE, UPDATE], resources: [pods, replicationcontrollers]}
      - {apiGroups: [apps], apiVersions: [v1], operations: [CREATE, UPDATE], resources: [deployments, replicasets, statefulsets]}
      - {apiGroups: [apps], apiVersions: [v1], operations: [CREATE], resources: [daemonsets]}
      - {apiGroups: [batch], apiVersions: [v1], operations: [CREATE, UPDATE], resources: [jobs, cronjobs]}
  matchConditions:
    # Kubernetes' controllers only copy templates that have passed here, and a kubelet only reports its static pods.
    - name: not-from-kubernetes
      expression: '!request.userInfo.username.matches("^system:(kube-controller-manager$|serviceaccount:kube-system:|node:)")'
  variables:
    - name: exempt
      expression: >-
        !{{ include "fairshare.isManaged" . }} ||
        authorizer.group("fairshare.sched").resource("fairshares").namespace(request.namespace).check("bypass").allowed()
    {{- range $variable, $object := dict "spec" "dyn(object)" "oldSpec" "dyn(oldObject)" }}
    - name: {{ $variable }}
      expression: >-
        request.kind.kind == "Pod" ? {{ $object }}.spec
        : request.kind.kind == "CronJob" ? {{ $object }}.spec.jobTemplate.spec.template.spec : {{ $object }}.spec.template.spec
    {{- end }}
  validations:
    - expression: >-
        !has(variables.spec.nodeName) || (oldObject != null && has(variables.oldSpec.nodeName)) || variables.exempt
      reason: Forbidden
      message: "a pod may not set nodeName {{ $remedy }}; use a nodeSelector for kubernetes.io/hostname"
    - expression: >-
        !variables.spec.?priorityClassName.orValue("").startsWith("system-") ||
        (oldObject != null && variables.oldSpec.?priorityClassName.orValue("").startsWith("system-")) || variables.exempt
      reason: Forbidden
      message: "a pod may not have a system PriorityClass {{ $remedy }}"
    - expression: >-
        !(request.kind.kind == "DaemonSet" || (request.kind.kind == "Pod" && {{ include "fairshare.isPerNode" "object" }})) ||
        (oldObject != null && {{ include "fairshare.isPerNode" "oldObject" }}) || variables.exempt
      reason: Forbidden
      message: "a DaemonSet or its pod may not be made {{ $remedy }}"
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}-tenants
  labels: {{- include "fairshare.labels" . | nindent 4 }}
spec:
  policyName: {{ $name }}-tenants
  paramRef: {name: {{ $name }}-admission, namespace: {{ .Release.Namespace | quote }}, parameterNotFoundAction: Allow}
  validationActions: [Deny]
{{- end }}
