# No secrets here. They are in the Secrets hydrovault-database, hydrovault-s3 and hydrovault-tls.
apiVersion: v1
kind: ConfigMap
metadata:
  name: hydrovault
data:
  HYDROVAULT_DATABASE: postgresql://hydrovault@postgres:5432/hydrovault
  HYDROVAULT_STORES__RAW: s3://hydrovault/raw
  HYDROVAULT_STORES__ARCHIVE: s3://hydrovault/archive
  HYDROVAULT_STORES__RESTORED: s3://hydrovault/restored
  # If you raise this, raise terminationGracePeriodSeconds in api.yaml by as much.
  HYDROVAULT_REQUIRE_TOKENS: "true"
  HYDROVAULT_DRAIN_SECONDS: "20"
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: hydrovault-s3
data:
  # For Amazon's own S3, give AWS_DEFAULT_REGION in its place.
  AWS_ENDPOINT_URL: http://s3:8333
