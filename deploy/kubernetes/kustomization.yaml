# The API, the scheduler and the workers. PostgreSQL and the buckets are yours: see docs/guides/deploy.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: hydrovault
resources:
  - settings.yaml
  - admin.yaml
  - api.yaml
  - scheduler.yaml
  - workers.yaml
  - network.yaml
images:
  - name: hydrovault
    newName: registry.example.org/hydrovault
    newTag: 1.1.0
