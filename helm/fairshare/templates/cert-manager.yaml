{{- /* A CA of our own, since whoever has a certificate from it may call the extender. */ -}}
{{- if eq (include "fairshare.issuer" .) "cert-manager" }}
{{- $name := include "fairshare.fullname" . }}
{{- $ca := printf "%s-ca" $name }}
{{- $selfSigned := printf "%s-self-signed" $name }}
{{- range $issuer, $spec := dict $selfSigned (dict "selfSigned" dict) $ca (dict "ca" (dict "secretName" $ca)) }}
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: {{ $issuer }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" $ | nindent 4 }}
spec: {{- toYaml $spec | nindent 2 }}
{{- end }}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: {{ $ca }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" . | nindent 4 }}
spec:
  secretName: {{ $ca }}
  issuerRef: {name: {{ $selfSigned }}}
  commonName: {{ $ca }}
  isCA: true
  duration: 87600h0m0s
  # With the same key, the CA that the scheduler read at its start still holds after a renewal.
  privateKey: {algorithm: ECDSA, rotationPolicy: Never}
{{- range $owner := list $name (printf "%s-scheduler" $name) }}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: {{ $owner }}-tls
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "fairshare.labels" $ | nindent 4 }}
spec:
  secretName: {{ $owner }}-tls
  issuerRef: {name: {{ $ca }}}
  commonName: {{ $owner }}
  privateKey: {algorithm: ECDSA, rotationPolicy: Always}
  {{- if eq $owner $name }}
  dnsNames: {{ include "fairshare.hosts" $ }}
  usages: [digital signature, server auth, client auth]
  {{- else }}
  usages: [digital signature, client auth]
  {{- end }}
{{- end }}
{{- end }}
