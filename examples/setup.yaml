# Where every guide starts: two simulated nodes of four GPUs, and two namespaces of equal weight.
# It is for the local cluster. On a real one, no machine would stand behind these nodes.
apiVersion: v1
kind: Node
metadata:
  name: a100
  labels: {nvidia.com/gpu.product: A100}
status:
  allocatable: {cpu: 32, memory: 256Gi, nvidia.com/gpu: 4, pods: 110}
  capacity: {cpu: 32, memory: 256Gi, nvidia.com/gpu: 4, pods: 110}
---
apiVersion: v1
kind: Node
metadata:
  name: h100
  labels: {nvidia.com/gpu.product: H100}
status:
  allocatable: {cpu: 32, memory: 256Gi, nvidia.com/gpu: 4, pods: 110}
  capacity: {cpu: 32, memory: 256Gi, nvidia.com/gpu: 4, pods: 110}
---
apiVersion: v1
kind: Namespace
metadata:
  name: team-a
  annotations: {fairshare.sched/weight: "1"}
---
apiVersion: v1
kind: Namespace
metadata:
  name: team-b
  annotations: {fairshare.sched/weight: "1"}
