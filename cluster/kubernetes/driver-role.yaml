# What a pod needs in order to run `mmeq run --cluster kubernetes.toml`. Its image must also hold kubectl.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: mmeq-driver
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: mmeq-driver
rules:
  - apiGroups: [""]
    resources: [pods]
    verbs: [create, get, list, watch, delete]
  - apiGroups: [""]
    resources: [pods/attach, pods/log]
    verbs: [create, get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: mmeq-driver
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: mmeq-driver
subjects:
  - kind: ServiceAccount
    name: mmeq-driver
