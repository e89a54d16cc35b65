# The live page and its API.
apiVersion: apps/v1
kind: Deployment
metadata: {name: kalmanflow-dashboard}
spec:
  replicas: 1
  selector: {matchLabels: {app: kalmanflow-dashboard}}
  template:
    metadata:
      labels: {app: kalmanflow-dashboard}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8080"}
    spec:
      automountServiceAccountToken: false
      # Service links would set KALMANFLOW_* variables.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext: {runAsNonRoot: true, runAsUser: 65532, fsGroup: 65532, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: dashboard
          image: kalmanflow
          command: [kalmanflow, dashboard, "--http=0.0.0.0:8080", --token-file=/token/token]
          envFrom: [{configMapRef: {name: kalmanflow-settings}}]
          ports: [{name: http, containerPort: 8080}]
          livenessProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 10, failureThreshold: 6}
          readinessProbe: {httpGet: {path: /readyz, port: http}, periodSeconds: 5}
          resources: {requests: {cpu: 100m, memory: 256Mi}}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: model, mountPath: /model, readOnly: true}
            - {name: token, mountPath: /token, readOnly: true}
      volumes:
        - {name: model, configMap: {name: kalmanflow-model}}
        - {name: token, secret: {secretName: kalmanflow-token}}
---
apiVersion: v1
kind: Service
metadata: {name: kalmanflow-dashboard}
spec:
  selector: {app: kalmanflow-dashboard}
  ports: [{name: http, port: 80, targetPort: http}]
  # The page must stay reachable to say that Kafka is not.
  publishNotReadyAddresses: true
