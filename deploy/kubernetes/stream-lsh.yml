# A leader and a warm standby. Set the image, the brokers and the topics, then: kubectl apply -f this file.
apiVersion: v1
kind: Service
metadata:
  name: stream-lsh
  labels: {app.kubernetes.io/name: stream-lsh}
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: stream-lsh}
  ports:
    - {name: http, port: 9464, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: stream-lsh
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: stream-lsh}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: stream-lsh
spec:
  serviceName: stream-lsh
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: stream-lsh}
  template:
    metadata:
      labels: {app.kubernetes.io/name: stream-lsh}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      # Service links are variables such as STREAM_LSH_PORT, which the worker would warn about.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: stream-lsh}
      containers:
        - name: worker
          image: stream-lsh:0.3.0
          args: [worker]
          env:
            - {name: STREAM_LSH_BROKERS, value: "kafka:9092"}
            - {name: STREAM_LSH_GROUP, value: stream-lsh}
            - {name: STREAM_LSH_INPUT, value: documents}
            - {name: STREAM_LSH_OUTPUT, value: duplicates}
            # Without a window, the index and the changelog grow for ever.
            - {name: STREAM_LSH_WINDOW, value: 7d}
            - {name: STREAM_LSH_STATE, value: /var/lib/stream-lsh/state}
            - {name: STREAM_LSH_HTTP, value: "0.0.0.0:9464"}
            - {name: STREAM_LSH_LOG_FORMAT, value: json}
            - name: STREAM_LSH_TOKEN
              valueFrom:
                secretKeyRef: {name: stream-lsh, key: token, optional: true}
            - name: STREAM_LSH_WRITE_TOKEN
              valueFrom:
                secretKeyRef: {name: stream-lsh, key: write-token, optional: true}
          ports:
            - {name: http, containerPort: 9464}
          # /healthz passes during a restore, however long, so only the start of the process needs allowing for.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 15
            timeoutSeconds: 5
            failureThreshold: 4
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/stream-lsh}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
