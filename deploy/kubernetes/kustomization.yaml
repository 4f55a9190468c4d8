apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - statefulset.yaml
  - service.yaml
  - disruption-budget.yaml
  - page.yaml
images:
  - name: streamvol
    newName: streamvol # Where you have pushed the image.
    newTag: 0.2.0
# The name gets a hash of the contents, so a change here rolls the workers.
configMapGenerator:
  - name: streamvol
    literals:
      - SOURCE=kafka://kafka:9093/ticks
      - STREAMVOL_TO=kafka://kafka:9093/forecasts
      - STREAMVOL_GROUP=streamvol
      - STREAMVOL_DEAD_LETTER=ticks-rejected
      - STREAMVOL_KAFKA_SECURITY_PROTOCOL=SASL_SSL
      - STREAMVOL_KAFKA_SASL_MECHANISM=SCRAM-SHA-512
      - STREAMVOL_KAFKA_SSL_CA_LOCATION=/etc/streamvol/ca.crt
