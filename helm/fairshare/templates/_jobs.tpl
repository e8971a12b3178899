{{- /*
A Job that runs one `fairshare` command, with an account of its own. Takes a dict:
  root, name, component, command
  clusterRules, rules   its rights in the cluster and in the release's namespace, as YAML
  hook                  Helm's events. Then the rights exist only while it runs.
  spec                  added to the Job's, as YAML
  files                 by name, to be found in /etc/fairshare/files
*/ -}}
{{- define "fairshare.job" -}}
{{- $root := .root }}
{{- $global := dict "name" .name "labels" (include "fairshare.labels" $root | fromYaml) }}
{{- if .hook }}
{{- $_ := set $global "annotations" (include "fairshare.beforeHook" .hook | fromYaml) }}
{{- end }}
{{- $local := merge (dict "namespace" $root.Release.Namespace) $global }}
---
apiVersion: v1
kind: ServiceAccount
metadata: {{- toYaml $local | nindent 2 }}
{{- range $kind, $rules := dict "ClusterRole" .clusterRules "Role" .rules }}
{{- if $rules }}
{{- $metadata := ternary $local $global (eq $kind "Role") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata: {{- toYaml $metadata | nindent 2 }}
rules: {{- trim $rules | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata: {{- toYaml $metadata | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ $.name }}}
subjects:
  - {kind: ServiceAccount, name: {{ $.name }}, namespace: {{ $root.Release.Namespace | quote }}}
{{- end }}
{{- end }}
{{- with .files }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- toYaml $local | nindent 2 }}
data: {{- toYaml . | nindent 2 }}
{{- end }}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ .name }}
  namespace: {{ $root.Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" $root | nindent 4 }}
  {{- with .hook }}
  annotations:
    helm.sh/hook: {{ . }}
    # One that failed stays, for its log.
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
    helm.sh/hook-output-log-policy: hook-failed
  {{- end }}
spec:
  backoffLimit: 2
  # The command has retried what is worth retrying, so only a pod that was killed runs again.
  podFailurePolicy:
    rules:
      - {action: FailJob, onExitCodes: {operator: In, values: [1, 2]}}
  {{- if .hook }}
  ttlSecondsAfterFinished: 86400
  {{- end }}
  {{- with .spec }}{{ nindent 2 . }}{{ end }}
  template:
    metadata:
      labels: {{- include "fairshare.labels" $root | nindent 8 }}
        app.kubernetes.io/component: {{ .component }}
      {{- with $root.Values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      restartPolicy: Never
      serviceAccountName: {{ .name }}
      {{- include "fairshare.podSettings" $root | nindent 6 }}
      containers:
        - name: {{ first .command }}
          image: {{ include "fairshare.image" $root | quote }}
          imagePullPolicy: {{ $root.Values.image.pullPolicy }}
          command: [fairshare, {{ first .command }}]
          args: {{- rest .command | toYaml | nindent 12 }}
          # It must start on a full cluster.
          resources:
            requests: {cpu: "0", memory: "0"}
          {{- include "fairshare.containerSecurity" $root | nindent 10 }}
          volumeMounts:
            - {name: scratch, mountPath: /tmp}
            {{- if .files }}
            - {name: files, mountPath: /etc/fairshare/files, readOnly: true}
            {{- end }}
      volumes:
        - {name: scratch, emptyDir: {}}
        {{- if .files }}
        - {name: files, configMap: {name: {{ .name }}}}
        {{- end }}
{{- end }}

{{- /* The annotations of what a hook's Job needs, given the hook's events. */ -}}
{{- define "fairshare.beforeHook" -}}
helm.sh/hook: {{ . }}
helm.sh/hook-weight: "-1"
helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded,hook-failed
{{- end }}
