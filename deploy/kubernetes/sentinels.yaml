# Clients ask here for the master, "mymaster".
apiVersion: v1
kind: Service
metadata:
  name: understudy
spec:
  selector: {app.kubernetes.io/name: understudy, app.kubernetes.io/component: sentinel}
  ports:
    - {name: resp, port: 26379}
---
# A name for each pod. Nodes must find one another before they are ready.
apiVersion: v1
kind: Service
metadata:
  name: understudy-sentinel
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: understudy, app.kubernetes.io/component: sentinel}
  ports:
    - {name: resp, port: 26379}
    - {name: admin, port: 9121}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: understudy-sentinel
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: understudy, app.kubernetes.io/component: sentinel}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: understudy-sentinel
spec:
  serviceName: understudy-sentinel
  # To change this, change the list of sentinels in both StatefulSets too.
  replicas: 3
  # A pod that can't start must not hold up the majority.
  podManagementPolicy: Parallel
  # In a rolling update, this lets the sentinels see each pod back before the next one goes.
  minReadySeconds: 15
  selector:
    matchLabels: {app.kubernetes.io/name: understudy, app.kubernetes.io/component: sentinel}
  template:
    metadata:
      labels: {app.kubernetes.io/name: understudy, app.kubernetes.io/component: sentinel}
    spec:
      terminationGracePeriodSeconds: 30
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
                  matchLabels: {app.kubernetes.io/name: understudy, app.kubernetes.io/component: sentinel}
      containers:
        - name: sentinel
          image: understudy
          args:
            - join
            - --self=$(POD).$(SENTINELS)
            - --servers=understudy-server-0.$(SERVERS),understudy-server-1.$(SERVERS),understudy-server-2.$(SERVERS)
            - --sentinels=understudy-sentinel-0.$(SENTINELS),understudy-sentinel-1.$(SENTINELS),understudy-sentinel-2.$(SENTINELS)
            - /data/node.conf
            - --include
            - /etc/understudy/sentinel.conf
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
            - {name: resp, containerPort: 26379}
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
            requests: {cpu: 50m, memory: 64Mi}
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
          requests: {storage: 1Gi}
