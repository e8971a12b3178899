# Six workers that start together or not at all.
apiVersion: batch/v1
kind: Job
metadata:
  name: train
  namespace: team-b
  annotations:
    fairshare.sched/gang-size: all
spec:
  parallelism: 6
  completions: 6
  template:
    spec:
      restartPolicy: Never
      containers:
        - name: main
          image: registry.k8s.io/pause:3.10
          resources: {limits: {nvidia.com/gpu: 1}}
