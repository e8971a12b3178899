# One pod that needs an H100.
apiVersion: v1
kind: Pod
metadata: {name: notebook, namespace: team-b}
spec:
  nodeSelector: {nvidia.com/gpu.product: H100}
  containers:
    - name: main
      image: registry.k8s.io/pause:3.10
      resources: {limits: {nvidia.com/gpu: 1}}
