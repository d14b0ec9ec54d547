# No secrets here. They are in the Secrets hydrovault-database, hydrovault-s3 and hydrovault-tls.
apiVersion: v1
kind: ConfigMap
metadata:
  name: hydrovault
data:
  HYDROVAULT_DATABASE: postgresql://hydrovault@postgres:5432/hydrovault
  # For Amazon's own S3, give each a __REGION in place of its __ENDPOINT.
  HYDROVAULT_STORES__RAW__URL: s3://hydrovault/raw
  HYDROVAULT_STORES__RAW__ENDPOINT: http://s3:8333
  HYDROVAULT_STORES__ARCHIVE__URL: s3://hydrovault/archive
  HYDROVAULT_STORES__ARCHIVE__ENDPOINT: http://s3:8333
  HYDROVAULT_STORES__RESTORED__URL: s3://hydrovault/restored
  HYDROVAULT_STORES__RESTORED__ENDPOINT: http://s3:8333
  # If you raise this, raise terminationGracePeriodSeconds in api.yaml by as much.
  HYDROVAULT_REQUIRE_TOKENS: "true"
  HYDROVAULT_DRAIN_SECONDS: "20"
  # Each may hold 100 MB. With the service's own gigabyte, that must fit the limit in api.yaml.
  HYDROVAULT_MAX_DECODES: "32"
---
# The API and the workers run as this. To use a role in place of keys, annotate it.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: hydrovault
