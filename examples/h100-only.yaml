# Eight pods that need an H100.
apiVersion: apps/v1
kind: Deployment
metadata: {name: work, namespace: team-b}
spec:
  replicas: 8
  selector: {matchLabels: {app: work}}
  template:
    metadata: {labels: {app: work}}
    spec:
      nodeSelector: {nvidia.com/gpu.product: H100}
      containers:
        - name: main
          image: registry.k8s.io/pause:3.10
          resources: {limits: {nvidia.com/gpu: 1}}
