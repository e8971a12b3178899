{{- /* Who may read the page, the metrics and the record of use. */ -}}
{{- $name := include "fairshare.fullname" . -}}
# The operator asks the API server who a caller is, and what it may read.
{{ include "fairshare.binding" (dict "root" . "kind" "ClusterRole" "name" (print $name "-auth-delegator") "role" "system:auth-delegator" "account" $name) }}
---
# Bind this to a scraper.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-metrics
  labels: {{- include "fairshare.labels" . | nindent 4 }}
rules:
  - nonResourceURLs: [/metrics]
    verbs: [get]
---
# Bind this to those who may run `fairshare usage --installed-in`, which shows every namespace.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}-usage
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
rules:
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: {{ include "fairshare.historyNames" . }}
    verbs: [get]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ $name }}]
    verbs: [get]
---
# Bind this to those who may run `fairshare page`.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-page
  labels: {{- include "fairshare.labels" . | nindent 4 }}
rules:
  - nonResourceURLs: [/fairshare/page]
    verbs: [get]
  - apiGroups: [""]
    resources: [serviceaccounts/token]
    resourceNames: [{{ $name }}-page]
    verbs: [create]
  - apiGroups: [""]
    resources: [services/proxy]
    resourceNames: ["https:{{ $name }}:metrics"]
    verbs: [get]
---
# `fairshare page` shows the operator a token of this account, and never the caller's own login.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}-page
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
automountServiceAccountToken: false
---
{{ include "fairshare.binding" (dict "root" . "kind" "ClusterRole" "name" (print $name "-page")) }}
---
# A reader may request that account's tokens. Without this policy, it could request one that the API server accepts too,
# or one that still works long after the reader has lost its role.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}-page
  labels: {{- include "fairshare.labels" . | nindent 4 }}
spec:
  matchConstraints:
    namespaceSelector:
      matchLabels: {kubernetes.io/metadata.name: {{ .Release.Namespace | quote }}}
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        operations: [CREATE]
        resources: [serviceaccounts/token]
        resourceNames: [{{ $name }}-page]
  validations:
    - expression: >-
        object.spec.?audiences.orValue([]) == ['fairshare.sched/page'] && object.spec.expirationSeconds <= 600
      message: a token of this account must have the audience fairshare.sched/page, and last 10 minutes
      reason: Forbidden
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}-page
  labels: {{- include "fairshare.labels" . | nindent 4 }}
spec:
  policyName: {{ $name }}-page
  validationActions: [Deny]
