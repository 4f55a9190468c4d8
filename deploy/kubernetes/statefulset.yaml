# State lives in Kafka. The StatefulSet is for its stable names: a worker that comes back under the
# same one takes up its partitions without waiting for the group's timeout.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: streamvol
  labels:
    app.kubernetes.io/name: streamvol
spec:
  serviceName: streamvol
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: streamvol
  template:
    metadata:
      labels:
        app.kubernetes.io/name: streamvol
    spec:
      # Service links would put STREAMVOL_* variables, which are options, in the environment.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: streamvol
      containers:
        - name: streamvol
          image: streamvol
          args: [run, $(SOURCE), --instance, $(POD_NAME), --metrics, "0.0.0.0:9464"]
          envFrom:
            - configMapRef:
                name: streamvol
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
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
            - name: metrics
              containerPort: 9464
          startupProbe:
            httpGet:
              path: /healthz
              port: metrics
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet:
              path: /healthz
              port: metrics
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 3
          readinessProbe:
            httpGet:
              path: /readyz
              port: metrics
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests:
              cpu: 500m
              memory: 512Mi
            limits:
              cpu: "2"
              memory: 2Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: authority
              mountPath: /etc/streamvol
              readOnly: true
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: authority
          secret:
            secretName: streamvol-kafka
            items:
              - key: ca.crt
                path: ca.crt
        - name: tmp
          emptyDir:
            sizeLimit: 64Mi
