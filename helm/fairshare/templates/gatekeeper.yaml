{{- /* It stands in for the operator: it lifts gates when no replica leads, and routes pods where no policy can. */ -}}
{{- if include "fairshare.hasGatekeeper" . }}
{{- $routes := eq (include "fairshare.router" .) "gatekeeper" -}}
{{- $operator := include "fairshare.fullname" . -}}
{{- $name := printf "%s-gatekeeper" $operator -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
spec:
  replicas: 1
  selector:
    matchLabels: {{- include "fairshare.selector" . | nindent 6 }}
      app.kubernetes.io/component: gatekeeper
  template:
    metadata:
      labels: {{- include "fairshare.labels" . | nindent 8 }}
        app.kubernetes.io/component: gatekeeper
      annotations:
        checksum/certificates: {{ include "fairshare.certificates" . | sha256sum | quote }}
        {{- with .Values.podAnnotations }}{{ toYaml . | nindent 8 }}{{ end }}
    spec:
      serviceAccountName: {{ $name }}
      {{- include "fairshare.podSettings" . | nindent 6 }}
      # Away from the operator, so that one node's failure does not take both.
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "fairshare.selector" . | nindent 14 }}
              app.kubernetes.io/component: operator
      containers:
        - name: gatekeeper
          image: {{ include "fairshare.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command: [fairshare, gatekeeper]
          args:
            - --namespace={{ .Release.Namespace }}
            - --name={{ $operator }}
            - "--listen-address=0.0.0.0,::"
            - --health-port=8081
            {{- if $routes }}
            - --tls-dir=/etc/fairshare/tls
            - --routing-port=8445
            - {{ ternary "--route-all-pods" "--no-route-all-pods" .Values.routing.allPods }}
            {{- end }}
          ports:
            - {name: health, containerPort: 8081}
            {{- if $routes }}
            - {name: routing, containerPort: 8445}
            {{- end }}
          readinessProbe:
            httpGet: {path: /readyz, port: health}
            periodSeconds: 5
            timeoutSeconds: 5
          {{- include "fairshare.healthProbes" "{path: /healthz, port: health}" | nindent 10 }}
          {{- include "fairshare.preStop" . | nindent 10 }}
          resources: {{- toYaml .Values.queue.resources | nindent 12 }}
          {{- include "fairshare.containerSecurity" . | nindent 10 }}
          volumeMounts:
            - {name: scratch, mountPath: /tmp}
            {{- if $routes }}
            - {name: tls, mountPath: /etc/fairshare/tls, readOnly: true}
            {{- end }}
      volumes:
        - {name: scratch, emptyDir: {}}
        {{- if $routes }}
        - {name: tls, secret: {secretName: {{ $operator }}-tls}}
        {{- end }}
{{- end }}
