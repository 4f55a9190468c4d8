# One page for all the workers. It reads their topic, and keeps nothing that it could not read again.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamvol-page
  labels:
    app.kubernetes.io/name: streamvol-page
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: streamvol-page
  template:
    metadata:
      labels:
        app.kubernetes.io/name: streamvol-page
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: page
          image: streamvol
          args: [serve, $(STREAMVOL_TO), --web, "0.0.0.0:9465"]
          envFrom:
            - configMapRef:
                name: streamvol
          env:
            # Add the name of your Ingress after a comma.
            - name: STREAMVOL_WEB_HOST
              value: streamvol-page
            - name: STREAMVOL_WEB_TOKEN
              valueFrom:
                secretKeyRef:
                  name: streamvol-page
                  key: token
            - name: STREAMVOL_KAFKA_SASL_USERNAME
              valueFrom:
                secretKeyRef:
                  name: streamvol-kafka
                  key: username
            - name: STREAMVOL_KAFKA_SASL_PASSWORD
              valueFrom:
                secretKeyRef:
                  name: streamvol-kafka
                  key: password
          ports:
            - name: page
              containerPort: 9465
          readinessProbe:
            httpGet:
              path: /healthz
              port: page
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet:
              path: /healthz
              port: page
            initialDelaySeconds: 30
            periodSeconds: 20
            timeoutSeconds: 10
          resources:
            requests:
              cpu: 100m
              memory: 512Mi
            limits:
              cpu: "1"
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: authority
              mountPath: /etc/streamvol
              readOnly: true
      volumes:
        - name: authority
          secret:
            secretName: streamvol-kafka
            items:
              - key: ca.crt
                path: ca.crt
---
apiVersion: v1
kind: Service
metadata:
  name: streamvol-page
  labels:
    app.kubernetes.io/name: streamvol-page
spec:
  selector:
    app.kubernetes.io/name: streamvol-page
  ports:
    - name: page
      port: 9465
      targetPort: page
