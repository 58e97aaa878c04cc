apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: occrun
  labels:
    app.kubernetes.io/name: occrun
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: occrun
      app.kubernetes.io/component: daemon
