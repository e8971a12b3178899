# Four A100s and four H100s that a DRA driver offers, and six pods in each of two namespaces. For `fairshare plan -f`.
apiVersion: resource.k8s.io/v1
kind: ResourceClaimTemplate
metadata: {name: h100, namespace: team-b}
spec:
  spec:
    devices:
      requests:
        - name: gpu
          exactly:
            deviceClassName: gpu.nvidia.com
            selectors:
              - cel: {expression: "device.attributes['gpu.nvidia.com'].productName.contains('H100')"}
---
apiVersion: resource.k8s.io/v1
kind: ResourceClaimTemplate
metadata: {name: any, namespace: team-a}
spec:
  spec:
    devices:
      requests: [{name: gpu, exactly: {deviceClassName: gpu.nvidia.com}}]
---
apiVersion: resource.k8s.io/v1
kind: DeviceClass
metadata: {name: gpu.nvidia.com}
spec:
  extendedResourceName: nvidia.com/gpu
  selectors: [{cel: {expression: "device.driver == 'gpu.nvidia.com'"}}]
---
apiVersion: v1
kind: Node
metadata: {name: a100}
status: {allocatable: {cpu: 32, memory: 256Gi}}
---
apiVersion: resource.k8s.io/v1
kind: ResourceSlice
metadata: {name: a100}
spec:
  driver: gpu.nvidia.com
  nodeName: a100
  pool: {name: a100, generation: 1, resourceSliceCount: 1}
  devices:
    - {name: gpu-0, attributes: &model {productName: {string: A100}}}
    - {name: gpu-1, attributes: *model}
    - {name: gpu-2, attributes: *model}
    - {name: gpu-3, attributes: *model}
---
apiVersion: v1
kind: Node
metadata: {name: h100}
status: {allocatable: {cpu: 32, memory: 256Gi}}
---
apiVersion: resource.k8s.io/v1
kind: ResourceSlice
metadata: {name: h100}
spec:
  driver: gpu.nvidia.com
  nodeName: h100
  pool: {name: h100, generation: 1, resourceSliceCount: 1}
  devices:
    - {name: gpu-0, attributes: &model {productName: {string: H100}}}
    - {name: gpu-1, attributes: *model}
    - {name: gpu-2, attributes: *model}
    - {name: gpu-3, attributes: *model}
---
apiVersion: v1
kind: List
items:
  - {kind: Namespace, metadata: {name: team-a, annotations: {fairshare.sched/weight: "1"}}}
  - kind: Pod
    metadata: {name: a-1, namespace: team-a}
    spec: &any
      resourceClaims: [{name: gpu, resourceClaimTemplateName: any}]
      containers: [{name: main, resources: {claims: [{name: gpu}]}}]
  - {kind: Pod, metadata: {name: a-2, namespace: team-a}, spec: *any}
  - {kind: Pod, metadata: {name: a-3, namespace: team-a}, spec: *any}
  - {kind: Pod, metadata: {name: a-4, namespace: team-a}, spec: *any}
  - {kind: Pod, metadata: {name: a-5, namespace: team-a}, spec: *any}
  - {kind: Pod, metadata: {name: a-6, namespace: team-a}, spec: *any}
  - {kind: Namespace, metadata: {name: team-b, annotations: {fairshare.sched/weight: "1"}}}
  - kind: Pod
    metadata: {name: b-1, namespace: team-b}
    spec: &h100
      resourceClaims: [{name: gpu, resourceClaimTemplateName: h100}]
      containers: [{name: main, resources: {claims: [{name: gpu}]}}]
  - {kind: Pod, metadata: {name: b-2, namespace: team-b}, spec: *h100}
  - {kind: Pod, metadata: {name: b-3, namespace: team-b}, spec: *h100}
  - {kind: Pod, metadata: {name: b-4, namespace: team-b}, spec: *h100}
  - {kind: Pod, metadata: {name: b-5, namespace: team-b}, spec: *h100}
  - {kind: Pod, metadata: {name: b-6, namespace: team-b}, spec: *h100}
