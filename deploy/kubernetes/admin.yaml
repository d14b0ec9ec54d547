# Somewhere to run `hydrovault token` with the service's settings.
# A Job would leave the token in the cluster's logs. What `kubectl exec` prints is not logged.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: hydrovault-admin
spec:
  replicas: 1
  selector:
    matchLabels: {app: hydrovault, role: admin}
  template:
    metadata:
      labels: {app: hydrovault, role: admin}
    spec:
      automountServiceAccountToken: false
      # A Service's name would otherwise become HYDROVAULT_* variables, which are settings.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      terminationGracePeriodSeconds: 0
      containers:
        - name: admin
          image: hydrovault
          command: [sleep, infinity]
          envFrom:
            - configMapRef: {name: hydrovault}
            - secretRef: {name: hydrovault-database}
          resources:
            requests: {cpu: 10m, memory: 16Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
