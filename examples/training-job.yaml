# Six workers that start together or not at all.
apiVersion: batch/v1
kind: Job
metadata: {name: train, namespace: team-b}
spec:
  parallelism: 6
  completions: 6
  template:
    metadata:
      annotations:
        fairshare.sched/gang-size: "6"
    spec:
      restartPolicy: Never
      containers:
        - name: main
          image: registry.k8s.io/pause:3.10
          resources: {limits: {nvidia.com/gpu: 1}}
