# A worker is one core. It needs no probe or drain: it ends when it loses the scheduler, and on
# SIGTERM it gives notice, so that its tasks run elsewhere and nothing counts against them.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: hydrovault-worker
spec:
  selector:
    matchLabels: {app: hydrovault, role: worker}
  template:
    metadata:
      labels: {app: hydrovault, role: worker}
    spec:
      serviceAccountName: hydrovault
      automountServiceAccountToken: false
      # A Service's name would otherwise become HYDROVAULT_* variables, which are settings.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: hydrovault
          command:
            - dask
            - worker
            - tls://hydrovault-scheduler:8786
            - --protocol=tls
            - --host=$(POD_IP)
            - --nthreads=1
            - --no-nanny
            # Dask's default is one core's share of the limit, so little that it would pause.
            - --memory-limit=2GiB
            - --no-dashboard
            - --dashboard-address=127.0.0.1:0
            - --tls-ca-file=/etc/hydrovault/tls/ca.crt
            - --tls-cert=/etc/hydrovault/tls/tls.crt
            - --tls-key=/etc/hydrovault/tls/tls.key
          envFrom:
            - secretRef: {name: hydrovault-s3, optional: true}
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - {name: OPENBLAS_NUM_THREADS, value: "1"}
            - {name: DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED, value: "False"}
          resources:
            requests: {cpu: "1", memory: 1Gi}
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
# The API hands out tasks for as many workers as there are, so busy workers mean that work waits.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: hydrovault-worker
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: hydrovault-worker}
  minReplicas: 1
  maxReplicas: 64
  # It removes pods whatever they are doing, and a task that is cut short starts again. So a job's
  # last long task gets time to end, though the average has fallen.
  behavior:
    scaleDown:
      stabilizationWindowSeconds: 1800
      policies:
        - {type: Percent, value: 25, periodSeconds: 300}
  metrics:
    - type: Resource
      resource:
        name: cpu
        # Low, since a busy worker also waits for the store.
        target: {type: Utilization, averageUtilization: 40}
