apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: occrun
  labels:
    app.kubernetes.io/name: occrun
spec:
  serviceName: occrun
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: occrun
      app.kubernetes.io/component: daemon
  template:
    metadata:
      labels:
        app.kubernetes.io/name: occrun
        app.kubernetes.io/component: daemon
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "7480"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # A little longer than the daemon drains for.
      terminationGracePeriodSeconds: 300
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: daemon
          image: occrun
          imagePullPolicy: IfNotPresent
          args:
            - daemon
            - --key-file=/keys/cluster.key
            - --ports=7401-7404
            - --http=[::]:7480
            - --max-jobs=4
            # Four of these and the daemon fit the container's limit.
            - --max-memory=960Mi
            - --drain-timeout=290s
          env:
            - {name: OCCRUN_LOG_FORMAT, value: json}
          ports:
            - {name: control, containerPort: 7400, protocol: UDP}
            - {name: http, containerPort: 7480, protocol: TCP}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
          resources:
            # A job has one thread for each whole CPU of the limit.
            requests: {cpu: "1", memory: 1Gi}
            limits: {cpu: "1", memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: key, mountPath: /keys, readOnly: true}
      volumes:
        - name: key
          secret:
            secretName: occrun-key
            defaultMode: 0440
