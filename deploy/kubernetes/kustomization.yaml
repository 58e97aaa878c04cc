# The Secret `occrun-key` is yours to make. See docs/kubernetes.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - service.yaml
  - statefulset.yaml
  - network-policy.yaml
  - disruption-budget.yaml
  - job.yaml

configMapGenerator:
  - name: occrun-program
    files:
      - cluster.toml
      - program.occ
