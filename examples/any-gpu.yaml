# Eight pods that take any GPU.
apiVersion: apps/v1
kind: Deployment
metadata: {name: work, namespace: team-a}
spec:
  replicas: 8
  selector: {matchLabels: {app: work}}
  template:
    metadata: {labels: {app: work}}
    spec:
      containers:
        - name: main
          image: registry.k8s.io/pause:3.10
          resources: {limits: {nvidia.com/gpu: 1}}
