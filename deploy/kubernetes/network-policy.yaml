# Daemons hear launchers on the control port, each other on the link ports, and any pod of the
# cluster on the metrics port. They may speak only to each other.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: occrun
  labels:
    app.kubernetes.io/name: occrun
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: occrun
      app.kubernetes.io/component: daemon
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: occrun
              app.kubernetes.io/component: launcher
      ports:
        - {port: 7400, protocol: UDP}
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: occrun
              app.kubernetes.io/component: daemon
      ports:
        - {port: 7401, endPort: 7404, protocol: UDP}
    - from:
        - namespaceSelector: {}
      ports:
        - {port: 7480, protocol: TCP}
  egress:
    - to:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: occrun
              app.kubernetes.io/component: daemon
      ports:
        - {port: 7401, endPort: 7404, protocol: UDP}
