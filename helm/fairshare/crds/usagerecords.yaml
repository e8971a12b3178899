apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: usagerecords.fairshare.sched
spec:
  group: fairshare.sched
  scope: Namespaced
  names: {kind: UsageRecord, listKind: UsageRecordList, plural: usagerecords, singular: usagerecord}
  versions:
    - name: v1alpha1
      served: true
      storage: true
      schema:
        openAPIV3Schema:
          type: object
          description: >-
            A namespace's copy of its own use in one month, which `fairshare usage` reads for those who may see nothing
            else. The operator writes it, and editing it changes no bill.
          properties:
            apiVersion: {type: string}
            kind: {type: string}
            metadata: {type: object}
            data: {type: string, format: byte, description: Gzipped JSON.}
