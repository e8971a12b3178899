{{- if include "fairshare.hasScheduler" . }}
{{- $name := printf "%s-scheduler" (include "fairshare.fullname" .) -}}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
data:
  config.yaml: | {{- include "fairshare.schedulerConfig" . | nindent 4 }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.scheduler.replicas }}
  selector:
    matchLabels: {{- include "fairshare.selector" . | nindent 6 }}
      app.kubernetes.io/component: scheduler
  template:
    metadata:
      labels: {{- include "fairshare.labels" . | nindent 8 }}
        app.kubernetes.io/component: scheduler
      annotations:
        checksum/config: {{ include "fairshare.schedulerConfig" . | sha256sum | quote }}
        checksum/certificates: {{ include "fairshare.certificates" . | sha256sum | quote }}
        {{- with .Values.podAnnotations }}{{ toYaml . | nindent 8 }}{{ end }}
    spec:
      serviceAccountName: {{ $name }}
      {{- include "fairshare.podSettings" . | nindent 6 }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "fairshare.selector" . | nindent 14 }}
              app.kubernetes.io/component: scheduler
      containers:
        - name: scheduler
          image: {{ include "fairshare.schedulerImage" . | quote }}
          imagePullPolicy: {{ .Values.scheduler.image.pullPolicy }}
          command: [kube-scheduler]
          args:
            - --config=/etc/fairshare/scheduler/config.yaml
            - --pod-max-in-unschedulable-pods-duration=60s
            {{- range $gate, $on := .Values.scheduler.featureGates }}
            - --feature-gates={{ $gate }}={{ $on }}
            {{- end }}
            - --authentication-skip-lookup=true
            # To Go this means both families, and it also works on a kernel without IPv6.
            - --bind-address=0.0.0.0
            - --secure-port=10259
          ports:
            - {name: https, containerPort: 10259}
          # Pods are routed for as long as it is ready. Only /readyz says whether it can see the cluster.
          readinessProbe:
            {{- $hasReadyz := semverCompare ">=1.31" (regexFind "[0-9]+\\.[0-9]+" .Capabilities.KubeVersion.Version) }}
            httpGet: {path: {{ ternary "/readyz" "/healthz" $hasReadyz }}, port: https, scheme: HTTPS}
            periodSeconds: 2
            timeoutSeconds: 5
          {{- include "fairshare.healthProbes" "{path: /healthz, port: https, scheme: HTTPS}" | nindent 10 }}
          resources: {{- toYaml .Values.scheduler.resources | nindent 12 }}
          {{- include "fairshare.containerSecurity" . | nindent 10 }}
          volumeMounts:
            - {name: config, mountPath: /etc/fairshare/scheduler, readOnly: true}
            - {name: tls, mountPath: /etc/fairshare/tls, readOnly: true}
      volumes:
        - {name: config, configMap: {name: {{ $name }}}}
        - {name: tls, secret: {secretName: {{ $name }}-tls}}
{{- end }}
