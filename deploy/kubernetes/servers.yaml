# A name for each pod. Nodes must find one another before they are ready.
apiVersion: v1
kind: Service
metadata:
  name: understudy-server
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: understudy, app.kubernetes.io/component: server}
  ports:
    - {name: resp, port: 6379}
    - {name: admin, port: 9121}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: understudy-server
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: understudy, app.kubernetes.io/component: server}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: understudy-server
spec:
  serviceName: understudy-server
  # To change this, change the list of servers in both StatefulSets too.
  replicas: 3
  # The first server waits to hear that the others are empty, so they must start together.
  podManagementPolicy: Parallel
  # In a rolling update, this lets the sentinels see each pod back before the next one goes.
  minReadySeconds: 15
  selector:
    matchLabels: {app.kubernetes.io/name: understudy, app.kubernetes.io/component: server}
  template:
    metadata:
      labels: {app.kubernetes.io/name: understudy, app.kubernetes.io/component: server}
    spec:
      terminationGracePeriodSeconds: 120
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {app.kubernetes.io/name: understudy, app.kubernetes.io/component: server}
      containers:
        - name: server
          image: understudy
          args:
            - join
            - --self=$(POD).$(SERVERS)
            - --servers=understudy-server-0.$(SERVERS),understudy-server-1.$(SERVERS),understudy-server-2.$(SERVERS)
            - --sentinels=understudy-sentinel-0.$(SENTINELS),understudy-sentinel-1.$(SENTINELS),understudy-sentinel-2.$(SENTINELS)
            - /data/node.conf
            - --include
            - /etc/understudy/server.conf
          env:
            - name: POD
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - {name: SERVERS, value: understudy-server.$(NAMESPACE).svc}
            - {name: SENTINELS, value: understudy-sentinel.$(NAMESPACE).svc}
            - name: REDISCLI_AUTH
              valueFrom: {secretKeyRef: {name: understudy, key: password}}
          ports:
            - {name: resp, containerPort: 6379}
            - {name: admin, containerPort: 9121}
          # Nothing listens while a first boot waits for the others. Loading data counts as alive.
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 2
            timeoutSeconds: 3
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 10
            timeoutSeconds: 3
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 5
            timeoutSeconds: 3
          resources:
            requests: {cpu: 500m, memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: config, mountPath: /etc/understudy, readOnly: true}
      volumes:
        - name: config
          configMap: {name: understudy}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
