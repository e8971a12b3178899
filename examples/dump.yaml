# A small cluster for `fairshare plan -f`, in the form that `kubectl get nodes,ns,pods -A -o yaml` prints.
# team-a has eight pods that take any GPU. team-b has eight that need an H100.
apiVersion: v1
kind: List
items:
  - kind: Node
    metadata: {name: a100, labels: {nvidia.com/gpu.product: A100}}
    status: &four-gpus {allocatable: {cpu: 32, memory: 256Gi, nvidia.com/gpu: 4}}
  - kind: Node
    metadata: {name: h100, labels: {nvidia.com/gpu.product: H100}}
    status: *four-gpus

  - {kind: Namespace, metadata: {name: team-a, annotations: {fairshare.sched/weight: "1"}}}
  - {kind: Namespace, metadata: {name: team-b, annotations: {fairshare.sched/weight: "1"}}}

  - kind: Pod
    metadata: {name: a-1, namespace: team-a}
    spec: &any-gpu
      containers: [{name: main, resources: {limits: {nvidia.com/gpu: 1}}}]
  - {kind: Pod, metadata: {name: a-2, namespace: team-a}, spec: *any-gpu}
  - {kind: Pod, metadata: {name: a-3, namespace: team-a}, spec: *any-gpu}
  - {kind: Pod, metadata: {name: a-4, namespace: team-a}, spec: *any-gpu}
  - {kind: Pod, metadata: {name: a-5, namespace: team-a}, spec: *any-gpu}
  - {kind: Pod, metadata: {name: a-6, namespace: team-a}, spec: *any-gpu}
  - {kind: Pod, metadata: {name: a-7, namespace: team-a}, spec: *any-gpu}
  - {kind: Pod, metadata: {name: a-8, namespace: team-a}, spec: *any-gpu}

  - kind: Pod
    metadata: {name: b-1, namespace: team-b}
    spec: &h100-only
      nodeSelector: {nvidia.com/gpu.product: H100}
      containers: [{name: main, resources: {limits: {nvidia.com/gpu: 1}}}]
  - {kind: Pod, metadata: {name: b-2, namespace: team-b}, spec: *h100-only}
  - {kind: Pod, metadata: {name: b-3, namespace: team-b}, spec: *h100-only}
  - {kind: Pod, metadata: {name: b-4, namespace: team-b}, spec: *h100-only}
  - {kind: Pod, metadata: {name: b-5, namespace: team-b}, spec: *h100-only}
  - {kind: Pod, metadata: {name: b-6, namespace: team-b}, spec: *h100-only}
  - {kind: Pod, metadata: {name: b-7, namespace: team-b}, spec: *h100-only}
  - {kind: Pod, metadata: {name: b-8, namespace: team-b}, spec: *h100-only}
