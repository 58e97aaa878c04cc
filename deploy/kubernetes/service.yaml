# Headless: its name has the address of each daemon that is ready.
apiVersion: v1
kind: Service
metadata:
  name: occrun
  labels:
    app.kubernetes.io/name: occrun
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: occrun
    app.kubernetes.io/component: daemon
  ports:
    - {name: control, port: 7400, protocol: UDP}
    # One for each job that a daemon may run at once.
    - {name: links-1, port: 7401, protocol: UDP}
    - {name: links-2, port: 7402, protocol: UDP}
    - {name: links-3, port: 7403, protocol: UDP}
    - {name: links-4, port: 7404, protocol: UDP}
    - {name: http, port: 7480, protocol: TCP}
