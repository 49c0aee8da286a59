# Each pod runs its share of one config's detectors, and subscribes only to their stations.
# Set the image, the servers and the detectors; keep `replicas` and the number after $(POD_NAME)/ equal.
apiVersion: v1
kind: ConfigMap
metadata:
  name: tremord
data:
  tremord.toml: |
    state_dir = "/var/lib/tremord"
    instance = "tremord"

    [[seedlink]]
    address = "seedlink.example.org:18000"

    [mqtt]
    host = "mqtt.example.org"
    # username = "tremord"
    # password_env = "MQTT_PASSWORD"

    [[detector]]
    name = "north"
    streams = ["XX.N*.*.HH?"]

    [[detector]]
    name = "south"
    streams = ["XX.S*.*.HH?"]
---
apiVersion: v1
kind: Service
metadata:
  name: tremord
spec:
  clusterIP: None
  # A pod that is blind is not ready, and that is when its metrics matter most.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: tremord}
  ports:
    - {name: http, port: 9480}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: tremord
spec:
  serviceName: tremord
  replicas: 2
  # Or each share would wait for the one before it to warm up.
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: tremord}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tremord}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9480"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 9480
        runAsGroup: 9480
        fsGroup: 9480
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: tremord
          image: registry.example.org/tremord:0.1.0
          args: [run, /etc/tremord/tremord.toml, --share, $(POD_NAME)/2, --listen, "0.0.0.0:9480"]
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: MQTT_PASSWORD
              valueFrom:
                secretKeyRef: {name: tremord, key: mqtt-password, optional: true}
          ports:
            - {name: http, containerPort: 9480}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/tremord, readOnly: true}
            - {name: state, mountPath: /var/lib/tremord}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: tremord}
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
