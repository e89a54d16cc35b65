# Several smoothers must share one history: give them an s3:// one in place of the volume.
apiVersion: apps/v1
kind: Deployment
metadata: {name: kalmanflow-smoother}
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector: {matchLabels: {app: kalmanflow-smoother}}
  template:
    metadata:
      labels: {app: kalmanflow-smoother}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8082"}
    spec:
      automountServiceAccountToken: false
      # Service links would set KALMANFLOW_* variables.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext: {runAsNonRoot: true, runAsUser: 65532, fsGroup: 65532, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: smoother
          image: kalmanflow
          command: [smoother, "--http=0.0.0.0:8082", --history=/history]
          envFrom: [{configMapRef: {name: kalmanflow-settings}}]
          ports: [{name: http, containerPort: 8082}]
          livenessProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 10, failureThreshold: 6}
          readinessProbe: {httpGet: {path: /readyz, port: http}, periodSeconds: 5}
          resources: {requests: {cpu: 500m, memory: 512Mi}}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: model, mountPath: /model, readOnly: true}
            - {name: history, mountPath: /history}
      volumes:
        - {name: model, configMap: {name: kalmanflow-model}}
        - {name: history, persistentVolumeClaim: {claimName: kalmanflow-history}}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: kalmanflow-history}
spec:
  accessModes: [ReadWriteOnce]
  resources: {requests: {storage: 20Gi}}
