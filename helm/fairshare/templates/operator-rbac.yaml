{{- $name := include "fairshare.fullname" . -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
rules:
  - apiGroups: [""]
    resources: [nodes, namespaces, pods, resourcequotas, limitranges]
    verbs: [list, watch]
  - apiGroups: [apps]
    resources: [replicasets, statefulsets]
    verbs: [list, watch]
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [list, watch]
  - apiGroups: [fairshare.sched]
    resources: [teams]
    verbs: [list, watch]
  - apiGroups: [resource.k8s.io]
    resources: [deviceclasses, devicetaintrules, resourceslices, resourceclaims, resourceclaimtemplates]
    verbs: [list, watch]
  - apiGroups: [scheduling.k8s.io, scheduling.x-k8s.io, scheduling.volcano.sh]
    resources: [podgroups]
    verbs: [list, watch]
  # These say how many pods a gang has, and what those are like before they are made.
  - apiGroups: [jobset.x-k8s.io]
    resources: [jobsets]
    verbs: [list, watch]
  - apiGroups: [leaderworkerset.x-k8s.io]
    resources: [leaderworkersets]
    verbs: [list, watch]
  - apiGroups: [ray.io]
    resources: [rayclusters]
    verbs: [list, watch]
  - apiGroups: [sparkoperator.k8s.io]
    resources: [sparkapplications]
    verbs: [list, watch]
  # To know where a pod's volumes can be mounted, before anything is evicted for it.
  - apiGroups: [""]
    resources: [persistentvolumeclaims, persistentvolumes]
    verbs: [list, watch]
  - apiGroups: [storage.k8s.io]
    resources: [csidrivers, csinodes, storageclasses]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  {{- if eq .Values.enforcement "observe" }}
  # Only to remove what another mode left.
  - apiGroups: [""]
    resources: [resourcequotas, limitranges]
    resourceNames: [fairshare]
    verbs: [delete]
  {{- else }}
  # RBAC cannot limit create by name.
  - apiGroups: [""]
    resources: [resourcequotas, limitranges]
    verbs: [create]
  - apiGroups: [""]
    resources: [resourcequotas, limitranges]
    resourceNames: [fairshare]
    verbs: [get, update, patch, delete]
  # To nominate a node for a pod, and to make the scheduler retry one, without the right to change its spec.
  - apiGroups: [""]
    resources: [pods/status]
    verbs: [patch]
  {{- end }}
  # In the same way, to wake a controller that backed off from the quota.
  - apiGroups: [apps]
    resources: [replicasets/status, statefulsets/status]
    verbs: [patch]
  - apiGroups: [batch]
    resources: [jobs/status]
    verbs: [patch]
  {{- if eq .Values.enforcement "full" }}
  # To lift its scheduling gate. The ValidatingAdmissionPolicy allows nothing else.
  - apiGroups: [""]
    resources: [pods]
    verbs: [patch]
  # To know the webhook's secret path, and to see when the API server trusts a new CA.
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations]
    resourceNames: [{{ include "fairshare.webhookName" . }}]
    verbs: [get]
  # For priorities and reclaim, and to undo a gang's partial start.
  - apiGroups: [""]
    resources: [pods/eviction]
    verbs: [create]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [list]
  {{- end }}
---
{{ include "fairshare.binding" (dict "root" . "kind" "ClusterRole" "name" $name) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ $name }}]
    verbs: [get, update]
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: {{ include "fairshare.historyNames" . }}
    verbs: [get, patch]
  # The admission policies read its annotations.
  - apiGroups: [""]
    resources: [serviceaccounts]
    resourceNames: [{{ $name }}-admission]
    verbs: [patch]
  # Pods are routed only while the scheduler renews its Lease.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ $name }}-scheduler]
    verbs: [get]
---
{{ include "fairshare.binding" (dict "root" . "kind" "Role" "name" $name) }}
