apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: teams.fairshare.sched
spec:
  group: fairshare.sched
  scope: Cluster
  names: {kind: Team, listKind: TeamList, plural: teams, singular: team}
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources: {status: {}}
      additionalPrinterColumns:
        - {name: Parent, type: string, jsonPath: .status.parent}
        - {name: Weight, type: number, jsonPath: .status.weight}
        - {name: Namespaces, type: integer, jsonPath: .status.namespaces}
        - {name: Resource, type: string, jsonPath: .status.summary.resource}
        - {name: Share, type: string, jsonPath: .status.summary.share}
        - {name: Running, type: string, jsonPath: .status.summary.running}
        - {name: Waiting, type: string, jsonPath: .status.summary.waiting}
        - {name: Limit, type: string, jsonPath: .status.summary.limit}
        - {name: Valid, type: string, jsonPath: '.status.conditions[?(@.type=="Valid")].status'}
        - {name: Updated, type: date, jsonPath: .status.lastUpdateTime, priority: 1}
      schema:
        openAPIV3Schema:
          type: object
          description: Namespaces and other teams that have one share together.
          properties:
            apiVersion: {type: string}
            kind: {type: string}
            metadata: {type: object}
            spec:
              type: object
              properties:
                weight: {type: number, description: "Among its siblings, from 0.000001 to 1000000. The default is 1."}
                parent: {type: string, description: "The team that it is part of. A tree has at most 8 levels of teams."}
                namespaceSelector:
                  type: object
                  description: The namespaces that belong to it. With this, no other can join by annotation.
                  properties:
                    matchLabels: {type: object, additionalProperties: {type: string}}
                    matchExpressions:
                      type: array
                      items:
                        type: object
                        required: [key, operator]
                        properties:
                          key: {type: string}
                          operator: {type: string, description: "In, NotIn, Exists or DoesNotExist."}
                          values: {type: array, items: {type: string}}
                minimum:
                  type: array
                  description: What its namespaces get together before weights count. What they do not ask for is lent out.
                  items:
                    type: object
                    properties:
                      resources: {type: object, description: Quantities by resource., x-kubernetes-preserve-unknown-fields: true}
                      nodeSelector: {type: object, description: The nodes where this counts., additionalProperties: {type: string}}
                      from: {type: string, description: "When this comes into force, such as 2027-01-05T08:00:00Z."}
                      until: {type: string, description: "When it ends, written in the same way."}
                      lend: {type: boolean, description: "With false, this much stays free while the team does not use it. The default is true."}
                maximum:
                  type: array
                  description: The most that its namespaces run together, even on an idle cluster.
                  items:
                    type: object
                    properties:
                      resources: {type: object, description: Quantities by resource., x-kubernetes-preserve-unknown-fields: true}
                      nodeSelector: {type: object, description: The nodes where this counts., additionalProperties: {type: string}}
                      from: {type: string, description: "When this comes into force, such as 2027-01-05T08:00:00Z."}
                      until: {type: string, description: "When it ends, written in the same way."}
                owns:
                  type: array
                  description: Nodes that come on top of its share of the rest. They are lent while idle, to pods that can be evicted.
                  items:
                    type: object
                    properties:
                      nodeSelector: {type: object, description: The labels of those nodes., additionalProperties: {type: string}}
                      lend: {type: boolean, description: "With false, no other team runs there. The default is true."}
            status:
              type: object
              description: Of all namespaces below it. Written again when an amount moves by more than 5%.
              properties:
                weight: {type: number, description: The weight in force.}
                parent: {type: string, description: The parent in force.}
                namespaces: {type: integer}
                summary:
                  type: object
                  description: The amounts of the resource whose limit binds, else of the dominant one.
                  properties:
                    resource: {type: string}
                    share: {type: string}
                    running: {type: string}
                    waiting: {type: string}
                    limit: {type: string}
                share: {type: object, additionalProperties: {type: string}}
                running: {type: object, additionalProperties: {type: string}}
                waiting: {type: object, additionalProperties: {type: string}}
                limits:
                  type: array
                  description: Its own minimums and maximums, and what it owns.
                  items:
                    type: object
                    properties:
                      owner: {type: string, description: '"team NAME" or "namespace NAME".'}
                      type: {type: string, description: "minimum, maximum or owns."}
                      resource: {type: string}
                      amount: {type: number, description: "In cores, bytes or devices."}
                      unlent: {type: number, description: How much of it is never lent.}
                      granted: {type: number, description: What is left of a minimum that cannot be met.}
                      nodeSelector: {type: object, additionalProperties: {type: string}}
                      binds: {type: boolean, description: Whether the share would differ without it.}
                conditions:
                  type: array
                  description: Valid.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys: [type]
                  items:
                    type: object
                    required: [type, status]
                    properties:
                      type: {type: string}
                      status: {type: string}
                      reason: {type: string}
                      message: {type: string}
                      lastTransitionTime: {type: string, format: date-time}
                lastUpdateTime: {type: string, format: date-time, description: When the operator last wrote this status.}
