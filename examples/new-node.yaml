# What an autoscaler would add to the local cluster.
apiVersion: v1
kind: Node
metadata:
  name: a100-new
  labels: {nvidia.com/gpu.product: A100}
status:
  allocatable: {cpu: 32, memory: 256Gi, nvidia.com/gpu: 4, pods: 110}
  capacity: {cpu: 32, memory: 256Gi, nvidia.com/gpu: 4, pods: 110}
