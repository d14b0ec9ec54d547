# Whoever reaches a scheduler can run code, so this one asks every peer for a certificate.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: hydrovault-scheduler
spec:
  replicas: 1
  # Two at once would split the workers between them. It keeps no state, so a restart loses none.
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: hydrovault, role: scheduler}
  template:
    metadata:
      labels: {app: hydrovault, role: scheduler}
    spec:
      automountServiceAccountToken: false
      # A Service's name would otherwise become HYDROVAULT_* variables, which are settings.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: scheduler
          image: hydrovault
          command:
            - dask
            - scheduler
            - --protocol=tls
            - --host=$(POD_IP)
            - --port=8786
            - --no-dashboard
            - --dashboard-address=$(POD_IP):8787
            - --tls-ca-file=/etc/hydrovault/tls/ca.crt
            - --tls-cert=/etc/hydrovault/tls/tls.crt
            - --tls-key=/etc/hydrovault/tls/tls.key
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            # This port has no TLS, so it serves the probes and nothing else.
            - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
              value: '["distributed.http.health"]'
          ports:
            - {name: dask, containerPort: 8786}
            - {name: health, containerPort: 8787}
          readinessProbe:
            httpGet: {path: /health, port: health}
            periodSeconds: 5
            timeoutSeconds: 10
          livenessProbe:
            httpGet: {path: /health, port: health}
            timeoutSeconds: 10
            failureThreshold: 12
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /etc/hydrovault/tls, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: tls
          secret: {secretName: hydrovault-tls, defaultMode: 0440}
        - name: scratch
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: hydrovault-scheduler
spec:
  selector: {app: hydrovault, role: scheduler}
  ports:
    - {name: dask, port: 8786, targetPort: dask}
