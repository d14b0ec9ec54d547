# A second fence behind TLS. It holds only where the cluster's network enforces policies.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: hydrovault-dask
spec:
  podSelector:
    matchLabels: {app: hydrovault}
    matchExpressions:
      - {key: role, operator: In, values: [scheduler, worker]}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: hydrovault}
