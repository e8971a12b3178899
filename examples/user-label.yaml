# Makes the label example.com/user name whoever submits a job, in each namespace that is shared by that label.
# The first policy needs Kubernetes 1.36.
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata: {name: set-user-label}
spec:
  reinvocationPolicy: Never
  matchConstraints:
    resourceRules:
      - {operations: [CREATE], apiGroups: [""], apiVersions: [v1], resources: [pods]}
      - {operations: [CREATE], apiGroups: [batch], apiVersions: [v1], resources: [jobs]}
      - {operations: [CREATE], apiGroups: [apps], apiVersions: [v1], resources: [deployments, statefulsets]}
  matchConditions:
    # A controller copies the label from its template. Add the namespaces of any other controllers that you run.
    - name: not-a-controller
      expression: >-
        request.userInfo.username != "system:kube-controller-manager" &&
        !("system:serviceaccounts:kube-system" in request.userInfo.groups)
  variables:
    - name: shared
      expression: namespaceObject.metadata.?annotations[?"fairshare.sched/user-label"].orValue("") == "example.com/user"
    # A label cannot hold "@" or ":", so ann@example.com becomes ann.example.com.
    - name: user
      expression: request.userInfo.username.findAll("[A-Za-z0-9]+([-_][A-Za-z0-9]+)*").join(".")
  mutations:
    - patchType: ApplyConfiguration
      applyConfiguration:
        expression: >-
          !variables.shared ? Object{} :
          request.resource.resource == "pods"
            ? Object{metadata: Object.metadata{labels: {"example.com/user": variables.user}}}
            : Object{spec: Object.spec{template: Object.spec.template{
                metadata: Object.spec.template.metadata{labels: {"example.com/user": variables.user}}}}}
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata: {name: set-user-label}
spec: {policyName: set-user-label}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata: {name: keep-user-label}
spec:
  matchConstraints:
    resourceRules:
      - {operations: [UPDATE], apiGroups: [""], apiVersions: [v1], resources: [pods]}
      - {operations: [UPDATE], apiGroups: [batch], apiVersions: [v1], resources: [jobs]}
      - {operations: [UPDATE], apiGroups: [apps], apiVersions: [v1], resources: [deployments, statefulsets]}
  variables:
    - name: users
      expression: >-
        [dyn(oldObject), dyn(object)].map(each, request.resource.resource == "pods" ? each : each.spec.template)
          .map(each, each.?metadata.?labels[?"example.com/user"].orValue(""))
  validations:
    - expression: variables.users[0] == variables.users[1]
      message: the label example.com/user cannot be changed
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata: {name: keep-user-label}
spec: {policyName: keep-user-label, validationActions: [Deny]}
