# Two namespaces with one share: four H100s whenever they want them, and never more than seven GPUs.
apiVersion: fairshare.sched/v1alpha1
kind: Team
metadata: {name: vision}
spec:
  namespaceSelector: {matchLabels: {team: vision}}
  minimum:
    - resources: {nvidia.com/gpu: 4}
      nodeSelector: {nvidia.com/gpu.product: H100}
  maximum:
    - resources: {nvidia.com/gpu: 7}
---
apiVersion: v1
kind: Namespace
metadata:
  name: vision-dev
  labels: {team: vision}
---
apiVersion: v1
kind: Namespace
metadata:
  name: vision-prod
  labels: {team: vision}
