#!/bin/sh
# Gives the plain install its certificates, or replaces them. Run it after `kubectl apply`.
# Needs openssl and kubectl; any arguments, such as --context, go to kubectl. The CA's key is thrown away.
set -eu

name=fairshare
namespace=fairshare-system
days=3650
umask 077
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

cat > "$work/openssl.cnf" <<CONFIG
[req]
distinguished_name = subject
[subject]
[ca]
basicConstraints = critical, CA:true
keyUsage = critical, keyCertSign
subjectKeyIdentifier = hash
[$name]
authorityKeyIdentifier = keyid
extendedKeyUsage = serverAuth, clientAuth
subjectAltName = DNS:$name, DNS:$name.$namespace, DNS:$name.$namespace.svc, DNS:$name.$namespace.svc.cluster.local, DNS:localhost, IP:127.0.0.1, IP:::1
[$name-scheduler]
authorityKeyIdentifier = keyid
extendedKeyUsage = clientAuth
CONFIG

for owner in ca "$name" "$name-scheduler"; do
  openssl ecparam -name prime256v1 -genkey -noout -out "$work/$owner.key"
done
openssl req -config "$work/openssl.cnf" -x509 -new -sha256 -extensions ca -days "$days" -subj "/CN=$name-ca" \
  -key "$work/ca.key" -out "$work/ca.crt"

webhooks() {
  fields=$1
  shift
  kubectl "$@" get mutatingwebhookconfiguration "zzz-$name" -o "jsonpath=$fields"
}

configure() {
  field=$1
  value=$2
  shift 2
  kubectl "$@" patch mutatingwebhookconfiguration "zzz-$name" --type=json \
    -p "[{\"op\": \"add\", \"path\": \"/webhooks/$field\", \"value\": \"$value\"}]"
}

trust() {
  bundle=$1
  shift
  index=0
  for _ in $(webhooks '{.webhooks[*].name}' "$@"); do
    configure "$index/clientConfig/caBundle" "$bundle" "$@"
    index=$((index + 1))
  done
}

# The operator answers only at a secret path, so that nobody but the API server can call it.
address=$(webhooks '{.webhooks[0].clientConfig.url}{.webhooks[0].clientConfig.service.path}' "$@")
if [ -z "$address" ]; then
  configure 0/clientConfig/service/path "/route/$(openssl rand -hex 16)" "$@"
fi

# The API server trusts both CAs until every replica has the new certificate, so that no pod misses the webhook.
last=$(webhooks '{.webhooks[0].clientConfig.caBundle}' "$@")
trust "$({ cat "$work/ca.crt"; printf %s "$last" | openssl base64 -d -A; } | openssl base64 -A)" "$@"

for owner in "$name" "$name-scheduler"; do
  openssl req -config "$work/openssl.cnf" -new -subj "/CN=$owner" -key "$work/$owner.key" -out "$work/$owner.csr"
  openssl x509 -req -sha256 -in "$work/$owner.csr" -CA "$work/ca.crt" -CAkey "$work/ca.key" -days "$days" \
    -set_serial "0x$(openssl rand -hex 16)" -extfile "$work/openssl.cnf" -extensions "$owner" -out "$work/$owner.crt"
  kubectl "$@" -n "$namespace" create secret generic "$owner-tls" --type=kubernetes.io/tls --dry-run=client -o yaml \
    --from-file=ca.crt="$work/ca.crt" --from-file=tls.crt="$work/$owner.crt" --from-file=tls.key="$work/$owner.key" \
    > "$work/secret.yaml"
  kubectl "$@" apply --server-side --force-conflicts -f "$work/secret.yaml"
done

kubectl "$@" -n "$namespace" rollout restart deployment "$name" "$name-scheduler" "$name-gatekeeper"
if [ -n "$last" ]; then
  kubectl "$@" -n "$namespace" rollout status deployment "$name"
  kubectl "$@" -n "$namespace" rollout status deployment "$name-gatekeeper"
  trust "$(openssl base64 -A -in "$work/ca.crt")" "$@"
fi
