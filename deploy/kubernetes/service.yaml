apiVersion: v1
kind: Service
metadata:
  name: streamvol
  labels:
    app.kubernetes.io/name: streamvol
spec:
  clusterIP: None
  # A worker that is restoring must still be scraped.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: streamvol
  ports:
    - name: metrics
      port: 9464
      targetPort: metrics
