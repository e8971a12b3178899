{{- define "fairshare.fullname" -}}
{{- $name := ternary .Release.Name (printf "%s-fairshare" .Release.Name) (contains "fairshare" .Release.Name) -}}
{{- /* 45 leaves room for the longest suffix, "-scheduler-volumes". */ -}}
{{- .Values.fullnameOverride | default $name | trunc 45 | trimSuffix "-" -}}
{{- end }}

{{- define "fairshare.selector" -}}
app.kubernetes.io/name: fairshare
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "fairshare.labels" -}}
{{ include "fairshare.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end }}

{{- define "fairshare.hasScheduler" -}}
{{- if and (eq .Values.enforcement "full") .Values.scheduler.enabled }}true{{ end -}}
{{- end }}

{{- define "fairshare.hasPlaceholders" -}}
{{- if and (eq .Values.enforcement "full") .Values.gangs.placeholders }}true{{ end -}}
{{- end }}

{{- define "fairshare.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{- /* Clouds append to the version (v1.33.4-eks-1a2b), and GitOps tools may give only v1.33. Images have three parts. */ -}}
{{- define "fairshare.schedulerImage" -}}
{{- $cluster := semver (regexFind "[0-9]+(\\.[0-9]+){1,2}" .Capabilities.KubeVersion.Version) -}}
{{- $version := printf "v%d.%d.%d" $cluster.Major $cluster.Minor $cluster.Patch -}}
{{ .Values.scheduler.image.repository }}:{{ .Values.scheduler.image.tag | default $version }}
{{- end }}

{{- /* The default outranks any class that a cluster's users can define, so that no tenant can preempt our pods. */ -}}
{{- define "fairshare.priorityClass" -}}
{{ .Values.priorityClassName | default "system-cluster-critical" }}
{{- end }}

{{- /* GKE admits a pod of a system class only where a quota names the class. Takes a dict: root, name, and maybe hook. */ -}}
{{- define "fairshare.priorityQuota" -}}
{{- $class := include "fairshare.priorityClass" .root }}
{{- if hasPrefix "system-" $class }}
---
apiVersion: v1
kind: ResourceQuota
metadata:
  name: {{ .name }}
  namespace: {{ .root.Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" .root | nindent 4 }}
  {{- with .hook }}
  annotations: {{- include "fairshare.beforeHook" . | nindent 4 }}
  {{- end }}
spec:
  # The quota only has to exist. Its limit is huge, since other software in the namespace may use the class too.
  hard: {pods: 1M}
  scopeSelector:
    matchExpressions:
      - {scopeName: PriorityClass, operator: In, values: [{{ $class }}]}
{{- end }}
{{- end }}

{{- define "fairshare.podSettings" -}}
priorityClassName: {{ include "fairshare.priorityClass" . | quote }}
securityContext:
  runAsNonRoot: true
  {{- /* OpenShift assigns a user, and refuses any other. Elsewhere one is needed: kube-scheduler's image names none. */}}
  {{- if not (.Capabilities.APIVersions.Has "security.openshift.io/v1") }}
  runAsUser: 65532
  runAsGroup: 65532
  {{- end }}
  seccompProfile: {type: RuntimeDefault}
{{- range $key := list "imagePullSecrets" "nodeSelector" "tolerations" "affinity" }}
{{- with get $.Values $key }}
{{ dict $key . | toYaml }}
{{- end }}
{{- end }}
{{- end }}

{{- define "fairshare.containerSecurity" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{- /* Takes the probes' httpGet, as YAML. On a slow node, a container can take over a minute to open its port. */ -}}
{{- define "fairshare.healthProbes" -}}
startupProbe:
  httpGet: {{ . }}
  periodSeconds: 2
  timeoutSeconds: 5
  failureThreshold: 300
livenessProbe:
  httpGet: {{ . }}
  timeoutSeconds: 5
  failureThreshold: 6
{{- end }}

{{- /* Nodes send calls to a pod for a moment after its deletion. If it refused them, pods would pass unchecked. */ -}}
{{- define "fairshare.preStop" -}}
lifecycle:
  preStop: {sleep: {seconds: 5}}
{{- end }}

{{- /* The names of the Service, as JSON. */ -}}
{{- define "fairshare.hosts" -}}
{{- $name := include "fairshare.fullname" . -}}
{{- $host := printf "%s.%s" $name .Release.Namespace -}}
{{- list $name $host (printf "%s.svc" $host) (printf "%s.svc.cluster.local" $host) | toJson -}}
{{- end }}

{{- /* Helm keeps a secret only if it can see the cluster. `helm template` cannot, and would give another each time. */ -}}
{{- define "fairshare.seesCluster" -}}
{{- if lookup "v1" "Namespace" "" "kube-system" }}true{{ end -}}
{{- end }}

{{- /*
Who makes the certificates. Empty means that the admin does.
  helm          `helm install` and `helm upgrade`. The Secrets belong to the release, so they exist before its pods start,
                a new CA restarts those pods, and a rollback or an uninstall covers them.
  job           `helm template`, as for Argo CD and the plain manifests, where Helm cannot see the existing Secrets.
  cert-manager  When the admin asks for it.
*/ -}}
{{- define "fairshare.issuer" -}}
{{- if .Values.tls.certManager }}cert-manager
{{- else if .Values.tls.generate }}{{ ternary "job" "helm" (empty (include "fairshare.seesCluster" .)) }}
{{- end -}}
{{- end }}

{{- /*
The data of both TLS Secrets, as JSON: those in the cluster if they belong together, else new ones. The result is
remembered so that every template sees the same. The CA's key is thrown away, so nobody can issue a third certificate.
*/ -}}
{{- define "fairshare.certificates" -}}
{{- if and (eq (include "fairshare.issuer" .) "helm") (not (hasKey .Values.tls "remembered")) -}}
  {{- $name := include "fairshare.fullname" . -}}
  {{- $server := (lookup "v1" "Secret" .Release.Namespace (printf "%s-tls" $name)).data | default dict -}}
  {{- $client := (lookup "v1" "Secret" .Release.Namespace (printf "%s-scheduler-tls" $name)).data | default dict -}}
  {{- if not (and (get $server "ca.crt") (eq (get $server "ca.crt") (get $client "ca.crt"))) -}}
    {{- $days := 3650 -}}
    {{- $ca := genCA (printf "%s-ca" $name) $days -}}
    {{- $hosts := append (include "fairshare.hosts" . | fromJsonArray) "localhost" -}}
    {{- $pair := genSignedCert $name (list "127.0.0.1" "::1") $hosts $days $ca -}}
    {{- $server = dict "ca.crt" (b64enc $ca.Cert) "tls.crt" (b64enc $pair.Cert) "tls.key" (b64enc $pair.Key) -}}
    {{- $pair = genSignedCert (printf "%s-scheduler" $name) nil nil $days $ca -}}
    {{- $client = dict "ca.crt" (b64enc $ca.Cert) "tls.crt" (b64enc $pair.Cert) "tls.key" (b64enc $pair.Key) -}}
  {{- end -}}
  {{- $_ := set .Values.tls "remembered" (dict "server" $server "client" $client) -}}
{{- end -}}
{{- .Values.tls.remembered | default dict | toJson -}}
{{- end }}

{{- /*
The upgrade that brings a new CA keeps the last one too, for the replicas that have not been replaced yet. With an
admin's own certificates, the webhook keeps what it trusts, and at first trusts the CA in their Secret.
*/ -}}
{{- define "fairshare.caBundle" -}}
{{- $issuer := include "fairshare.issuer" . -}}
{{- $live := include "fairshare.liveWebhook" . | fromJson | dig "clientConfig" "caBundle" "" | b64dec -}}
{{- if eq $issuer "helm" -}}
{{- $ca := get (include "fairshare.certificates" . | fromJson).server "ca.crt" | b64dec -}}
{{- ternary $ca (print $ca $live) (contains $ca $live) | b64enc -}}
{{- else if not $issuer -}}
{{- $secret := lookup "v1" "Secret" .Release.Namespace (printf "%s-tls" (include "fairshare.fullname" .)) -}}
{{- b64enc $live | default (dig "data" "ca.crt" "" $secret) -}}
{{- end -}}
{{- end }}

{{- define "fairshare.schedulerConfig" -}}
{{- $name := include "fairshare.fullname" . -}}
apiVersion: kubescheduler.config.k8s.io/v1
kind: KubeSchedulerConfiguration
clientConnection:
  qps: {{ .Values.scheduler.qps | int }}
  burst: {{ .Values.scheduler.burst | int }}
leaderElection:
  leaderElect: true
  resourceNamespace: {{ .Release.Namespace | quote }}
  resourceName: {{ $name }}-scheduler
percentageOfNodesToScore: {{ .Values.scheduler.percentageOfNodesToScore }}
{{- if semverCompare "<1.33" (regexFind "[0-9]+\\.[0-9]+" .Capabilities.KubeVersion.Version) }}
# This version waits out a pod's back-off even when idle, while the room that is kept for the pod stays unused.
podMaxBackoffSeconds: 1
{{- end }}
profiles:
  - schedulerName: {{ $name }}
extenders:
  - urlPrefix: {{ .Values.extender.url | default (printf "https://%s.%s.svc:8444" $name .Release.Namespace) | quote }}
    filterVerb: filter
    prioritizeVerb: prioritize
    preemptVerb: preempt
    weight: 5
    nodeCacheCapable: true
    # Pods still schedule while the operator is down.
    ignorable: true
    httpTimeout: {{ .Values.extender.timeout }}
    enableHTTPS: true
    tlsConfig:
      caFile: /etc/fairshare/tls/ca.crt
      certFile: /etc/fairshare/tls/tls.crt
      keyFile: /etc/fairshare/tls/tls.key
{{- end }}
