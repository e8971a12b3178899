apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: fairshares.fairshare.sched
spec:
  group: fairshare.sched
  scope: Namespaced
  names: {kind: FairShare, listKind: FairShareList, plural: fairshares, singular: fairshare}
  versions:
    # There is no status subresource: the object is all status, and so one write creates it.
    - name: v1alpha1
      served: true
      storage: true
      additionalPrinterColumns:
        - {name: Weight, type: number, jsonPath: .status.weight}
        - {name: State, type: string, jsonPath: .status.state}
        - {name: Resource, type: string, jsonPath: .status.summary.resource}
        - {name: Floor, type: string, jsonPath: .status.summary.floor}
        - {name: Share, type: string, jsonPath: .status.summary.share}
        - {name: Running, type: string, jsonPath: .status.summary.running}
        - {name: Waiting, type: string, jsonPath: .status.summary.waiting}
        - {name: Limited-In, type: string, jsonPath: .status.limitedBy.pool}
        - {name: Team, type: string, jsonPath: .status.team, priority: 1}
        - {name: Limit, type: string, jsonPath: .status.summary.limit, priority: 1}
        - {name: Updated, type: date, jsonPath: .status.lastUpdateTime, priority: 1}
      schema:
        openAPIV3Schema:
          type: object
          description: How a namespace stands against its share. The operator writes it, and editing it changes nothing.
          properties:
            apiVersion: {type: string}
            kind: {type: string}
            metadata: {type: object}
            status:
              type: object
              description: Written again when an amount moves by more than 5%.
              properties:
                weight: {type: number, description: The weight in force.}
                state: {type: string, description: "Idle, Satisfied, BelowShare, AtShare, AboveShare or Blocked."}
                summary:
                  type: object
                  description: The amounts of the limiting resource, else of the dominant one.
                  properties:
                    resource: {type: string}
                    floor: {type: string}
                    share: {type: string}
                    running: {type: string}
                    waiting: {type: string}
                    limit: {type: string, description: The minimum or maximum that binds.}
                floor:
                  type: object
                  description: The least share for today's pods, whatever others ask for. Absent if none can be promised.
                  additionalProperties: {type: string}
                share:
                  type: object
                  description: What is due to the namespace now. It is never more than its pods request.
                  additionalProperties: {type: string}
                running:
                  type: object
                  description: What its placed pods request.
                  additionalProperties: {type: string}
                waiting:
                  type: object
                  description: What its waiting pods request.
                  additionalProperties: {type: string}
                limitedBy:
                  type: object
                  description: What keeps the share below what it asks for. Absent if nothing does.
                  properties:
                    resource: {type: string}
                    pool: {type: string}
                team: {type: string, description: The team that it belongs to.}
                limits:
                  type: array
                  description: Its own minimums and maximums, and those of its teams that bind.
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
                pools:
                  type: array
                  description: The 20 pools in which it has most.
                  items:
                    type: object
                    properties:
                      pool: {type: string}
                      nodes: {type: integer}
                      share: {type: object, additionalProperties: {type: string}}
                      running: {type: object, additionalProperties: {type: string}}
                users:
                  type: array
                  description: If the namespace is shared among users, the 100 who have most pods.
                  items:
                    type: object
                    properties:
                      name: {type: string, description: The label's value. Empty for the pods without the label.}
                      share: {type: object, additionalProperties: {type: string}}
                      running: {type: object, additionalProperties: {type: string}}
                      waiting: {type: object, additionalProperties: {type: string}}
                      maximum: {type: object, additionalProperties: {type: string}}
                queues:
                  type: array
                  description: Groups of waiting pods, in their order, and why they wait.
                  items:
                    type: object
                    properties:
                      pods: {type: integer}
                      example: {type: string, description: "One of them, when this was written."}
                      reason: {type: string, description: "WithinShare, BeyondShare, NoNode or Blocked."}
                      message: {type: string}
                      detail: {type: string, description: "AtMaximum, if a maximum holds them back."}
                      gang: {type: string, description: "The example's gang, if it has one."}
                starts:
                  type: array
                  description: When up to 32 of its waiting pods and gangs start, by priority and age.
                  items:
                    type: object
                    properties:
                      example: {type: string, description: "The pod, or the gang's oldest member."}
                      uid: {type: string, description: Of that pod.}
                      gang: {type: string}
                      expected: {type: string, format: date-time}
                      latest: {type: string, format: date-time, description: Absent unless limits make it certain.}
                      message: {type: string, description: Why there is no expected start.}
                conditions:
                  type: array
                  description: ShareMet, PodsPlaceable and WeightValid.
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
