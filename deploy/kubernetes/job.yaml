apiVersion: batch/v1
kind: Job
metadata:
  name: occrun-program
  labels:
    app.kubernetes.io/name: occrun
spec:
  backoffLimit: 0
  template:
    metadata:
      labels:
        app.kubernetes.io/name: occrun
        app.kubernetes.io/component: launcher
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: launcher
          image: occrun
          imagePullPolicy: IfNotPresent
          args: [--hosts=/work/cluster.toml, /work/program.occ]
          resources:
            requests: {cpu: 100m, memory: 128Mi}
            limits: {cpu: "1", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: key, mountPath: /keys, readOnly: true}
            - {name: program, mountPath: /work, readOnly: true}
      volumes:
        - name: key
          secret:
            secretName: occrun-key
            defaultMode: 0440
        - name: program
          configMap:
            name: occrun-program
