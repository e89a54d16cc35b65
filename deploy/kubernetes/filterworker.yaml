# Workers keep their state in Kafka. Scale them up to the number of partitions.
apiVersion: apps/v1
kind: Deployment
metadata: {name: kalmanflow-filterworker}
spec:
  replicas: 2
  selector: {matchLabels: {app: kalmanflow-filterworker}}
  template:
    metadata:
      labels: {app: kalmanflow-filterworker}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8081"}
    spec:
      automountServiceAccountToken: false
      # Service links would set KALMANFLOW_* variables.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext: {runAsNonRoot: true, runAsUser: 65532, fsGroup: 65532, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: filterworker
          image: kalmanflow
          command: [filterworker, "--http=0.0.0.0:8081"]
          envFrom: [{configMapRef: {name: kalmanflow-settings}}]
          ports: [{name: http, containerPort: 8081}]
          livenessProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 10, failureThreshold: 6}
          readinessProbe: {httpGet: {path: /readyz, port: http}, periodSeconds: 5}
          resources: {requests: {cpu: 500m, memory: 512Mi}}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: model, mountPath: /model, readOnly: true}
      volumes:
        - {name: model, configMap: {name: kalmanflow-model}}
