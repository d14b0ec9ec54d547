apiVersion: apps/v1
kind: Deployment
metadata:
  name: hydrovault-api
spec:
  replicas: 2
  # A new release migrates the catalog, on which no pod of the old one may then run.
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: hydrovault, role: api}
  template:
    metadata:
      labels: {app: hydrovault, role: api}
    spec:
      serviceAccountName: hydrovault
      automountServiceAccountToken: false
      # A Service's name would otherwise become HYDROVAULT_* variables, which are settings.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      # The preStop pause, 10 s for open requests, HYDROVAULT_DRAIN_SECONDS, and time to close.
      terminationGracePeriodSeconds: 50
      containers:
        - name: api
          image: hydrovault
          command: [hydrovault, serve, --host=0.0.0.0, --port=8000]
          envFrom:
            - configMapRef: {name: hydrovault}
            - secretRef: {name: hydrovault-database}
            - secretRef: {name: hydrovault-s3, optional: true}
          env:
            - {name: HYDROVAULT_SCHEDULER, value: "tls://hydrovault-scheduler:8786"}
            - {name: HYDROVAULT_TLS__CA, value: /etc/hydrovault/tls/ca.crt}
            - {name: HYDROVAULT_TLS__CERT, value: /etc/hydrovault/tls/tls.crt}
            - {name: HYDROVAULT_TLS__KEY, value: /etc/hydrovault/tls/tls.key}
          ports:
            - {name: http, containerPort: 8000}
          # The catalog is migrated before the port opens.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          # Not /readyz: a restart does not bring the database back.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 10
          lifecycle:
            # Requests still arrive until every node has heard that the pod is going.
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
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
# It speaks plain HTTP. To serve it outside the cluster, add an Ingress or a Gateway with TLS.
apiVersion: v1
kind: Service
metadata:
  name: hydrovault-api
spec:
  selector: {app: hydrovault, role: api}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: hydrovault-api
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: hydrovault, role: api}
