# kubectl create secret generic kalmanflow-token --from-file=token=FILE
# kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [filterworker.yaml, smoother.yaml, ingest.yaml, dashboard.yaml]
images:
  # Build the repository's Dockerfile, push it, and name it here.
  - {name: kalmanflow, newName: kalmanflow, newTag: latest}
configMapGenerator:
  - name: kalmanflow-model
    files: [model.yaml]
  - name: kalmanflow-settings
    literals:
      - KALMANFLOW_BROKERS=kafka:9092
      - KALMANFLOW_MODEL=/model/model.yaml
      - KALMANFLOW_LOG_FORMAT=json
