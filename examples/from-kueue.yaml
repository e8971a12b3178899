# In Kueue: the ClusterQueues "serving" and "research" in the cohort "lab". Each has a nominalQuota of 2 GPUs in the
# flavor h100, and "research" has a borrowingLimit of 1.
apiVersion: fairshare.sched/v1alpha1
kind: Team
metadata: {name: lab}
---
apiVersion: fairshare.sched/v1alpha1
kind: Team
metadata: {name: serving}
spec:
  parent: lab
  namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: team-a}}
  minimum:
    - resources: {nvidia.com/gpu: 2}
      nodeSelector: {nvidia.com/gpu.product: H100}
---
apiVersion: fairshare.sched/v1alpha1
kind: Team
metadata: {name: research}
spec:
  parent: lab
  namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: team-b}}
  minimum:
    - resources: {nvidia.com/gpu: 2}
      nodeSelector: {nvidia.com/gpu.product: H100}
  maximum:
    - resources: {nvidia.com/gpu: 3}
      nodeSelector: {nvidia.com/gpu.product: H100}
