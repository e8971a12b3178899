{{- $name := include "fairshare.fullname" . -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels: {{- include "fairshare.selector" . | nindent 6 }}
      app.kubernetes.io/component: operator
  template:
    metadata:
      labels: {{- include "fairshare.labels" . | nindent 8 }}
        app.kubernetes.io/component: operator
      annotations:
        checksum/certificates: {{ include "fairshare.certificates" . | sha256sum | quote }}
        {{- with .Values.podAnnotations }}{{ toYaml . | nindent 8 }}{{ end }}
    spec:
      serviceAccountName: {{ $name }}
      {{- include "fairshare.podSettings" . | nindent 6 }}
      topologySpreadConstraints:
        {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
        - topologyKey: {{ . }}
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "fairshare.selector" $ | nindent 14 }}
              app.kubernetes.io/component: operator
        {{- end }}
      containers:
        - name: operator
          image: {{ include "fairshare.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command: [fairshare, run]
          args:
            - --namespace=$(POD_NAMESPACE)
            - --name={{ $name }}
            - --enforcement={{ .Values.enforcement }}
            - --alpha={{ .Values.alpha }}
            - --scheduler-name={{ ternary $name "default-scheduler" .Values.scheduler.enabled }}
            - {{ ternary "--route-all-pods" "--no-route-all-pods" .Values.routing.allPods }}
            {{- range .Values.routing.schedulerNames }}
            - --route-scheduler={{ . }}
            {{- end }}
            - --interval={{ .Values.interval }}
            - --quota-headroom={{ .Values.quota.headroom }}
            {{- range .Values.excludeNamespaces }}
            - --exclude-namespace={{ . }}
            {{- end }}
            {{- if not (kindIs "invalid" .Values.holdSeconds) }}
            - --hold={{ .Values.holdSeconds }}
            {{- end }}
            - --gang-undo={{ .Values.gangs.undoSeconds | int }}
            - {{ eq .Values.enforcement "full" | ternary "--queue" "--no-queue" }}
            {{- if not .Values.queue.enabled }}
            - --gate-only-under-maximums
            {{- end }}
            - {{ include "fairshare.hasPlaceholders" . | empty | ternary "--no-placeholders" "--placeholders" }}
            {{- with .Values.history.halfLife }}
            - --history-half-life={{ . }}
            {{- end }}
            {{- range $what, $price := .Values.prices }}
            - --price={{ $what }}={{ $price }}
            {{- end }}
            {{- if .Values.reclaim.enabled }}
            - --reclaim
            - --reclaim-grace={{ .Values.reclaim.graceSeconds }}
            - --reclaim-min-run-time={{ .Values.reclaim.minRunSeconds }}
            - --reclaim-per-minute={{ .Values.reclaim.maxPerMinute }}
            {{- end }}
            - --tls-dir=/etc/fairshare/tls
            - "--listen-address=0.0.0.0,::"
            - --advertise-address=$(POD_IP)
            - --identity=$(POD_NAME)
            - --webhook-port=8443
            - --extender-port=8444
            - --metrics-port=8080
          env:
            - {name: POD_NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
          ports:
            - {name: webhook, containerPort: 8443}
            - {name: extender, containerPort: 8444}
            - {name: metrics, containerPort: 8080}
          readinessProbe:
            httpGet: {path: /readyz, port: metrics, scheme: HTTPS}
            periodSeconds: 2
            timeoutSeconds: 2
          {{- include "fairshare.healthProbes" "{path: /healthz, port: metrics, scheme: HTTPS}" | nindent 10 }}
          {{- include "fairshare.preStop" . | nindent 10 }}
          resources: {{- toYaml .Values.resources | nindent 12 }}
          {{- include "fairshare.containerSecurity" . | nindent 10 }}
          volumeMounts:
            - {name: tls, mountPath: /etc/fairshare/tls, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: tls, secret: {secretName: {{ $name }}-tls}}
        - {name: scratch, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
spec:
  ipFamilyPolicy: PreferDualStack
  {{- $gatekeeperRoutes := eq (include "fairshare.router" .) "gatekeeper" }}
  {{- /* The certificate names only this Service, so the gatekeeper shares it. Each port leads to the pods that name it. */}}
  selector: {{- include "fairshare.selector" . | nindent 4 }}
    {{- if not $gatekeeperRoutes }}
    app.kubernetes.io/component: operator
    {{- end }}
  ports:
    {{- if $gatekeeperRoutes }}
    - {name: routing, port: 8445, targetPort: routing}
    {{- end }}
    - {name: webhook, port: 443, targetPort: webhook}
    - {name: extender, port: 8444, targetPort: extender}
    - {name: metrics, port: 8080, targetPort: metrics}
{{- if gt (int .Values.replicas) 1 }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "fairshare.selector" . | nindent 6 }}
      app.kubernetes.io/component: operator
{{- end }}
