# The API, coordinators and workers. docs/operations.md says how to make the image and the secret.
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: cases}
spec:
  accessModes: [ReadWriteMany]
  resources: {requests: {storage: 100Gi}}
---
apiVersion: v1
kind: Service
metadata: {name: api}
spec:
  selector: {app: api}
  ports: [{port: 8000, targetPort: http}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: api}
spec:
  replicas: 2
  strategy: {rollingUpdate: {maxSurge: 1, maxUnavailable: 0}}
  selector: {matchLabels: {app: api}}
  template:
    metadata: {labels: {app: api}}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext: {runAsNonRoot: true, fsGroup: 10001}
      containers:
        - name: api
          image: paretoq:0.2.0
          args: [serve, --role, api, --host, 0.0.0.0, --port, "8000", --data, /data]
          env:
            - name: POSTGRES_PASSWORD
              valueFrom: {secretKeyRef: {name: paretoq, key: POSTGRES_PASSWORD}}
            - name: PARETOQ_DB
              value: postgresql://paretoq:$(POSTGRES_PASSWORD)@postgres:5432/paretoq
            - name: PARETOQ_TOKEN
              valueFrom: {secretKeyRef: {name: paretoq, key: PARETOQ_TOKEN}}
          ports: [{name: http, containerPort: 8000}]
          startupProbe: {httpGet: {path: /healthz, port: http}, failureThreshold: 60}
          livenessProbe: {httpGet: {path: /healthz, port: http}, timeoutSeconds: 10}
          # Not /readyz: while the database takes no writes, users can still read, and see why.
          readinessProbe: {httpGet: {path: /healthz, port: http}, timeoutSeconds: 10}
          resources: {requests: {cpu: 500m, memory: 1Gi}}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: cases, mountPath: /data}]
      volumes:
        - {name: cases, persistentVolumeClaim: {claimName: cases}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: coordinator}
spec:
  replicas: 2
  strategy: {rollingUpdate: {maxSurge: 1, maxUnavailable: 0}}
  selector: {matchLabels: {app: coordinator}}
  template:
    metadata: {labels: {app: coordinator}}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext: {runAsNonRoot: true, fsGroup: 10001}
      containers:
        - name: coordinator
          image: paretoq:0.2.0
          args: [serve, --role, coordinator, --host, 0.0.0.0, --monitor-port, "9100", --data, /data]
          env:
            - name: POSTGRES_PASSWORD
              valueFrom: {secretKeyRef: {name: paretoq, key: POSTGRES_PASSWORD}}
            - name: PARETOQ_DB
              value: postgresql://paretoq:$(POSTGRES_PASSWORD)@postgres:5432/paretoq
            - name: REDIS_PASSWORD
              valueFrom: {secretKeyRef: {name: paretoq, key: REDIS_PASSWORD}}
            - name: PARETOQ_BROKER
              value: redis://:$(REDIS_PASSWORD)@redis:6379/0
            - name: PARETOQ_TOKEN
              valueFrom: {secretKeyRef: {name: paretoq, key: PARETOQ_TOKEN}}
          ports: [{name: http, containerPort: 9100}]
          startupProbe: {httpGet: {path: /healthz, port: http}, failureThreshold: 60}
          livenessProbe: {httpGet: {path: /healthz, port: http}, timeoutSeconds: 10}
          readinessProbe: {httpGet: {path: /readyz, port: http}, timeoutSeconds: 10}
          resources: {requests: {cpu: "1", memory: 2Gi}}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: cases, mountPath: /data}]
      volumes:
        - {name: cases, persistentVolumeClaim: {claimName: cases}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: worker}
spec:
  replicas: 4
  selector: {matchLabels: {app: worker}}
  template:
    metadata: {labels: {app: worker}}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 600
      securityContext: {runAsNonRoot: true, fsGroup: 10001}
      containers:
        - name: worker
          image: paretoq:0.2.0
          args: [worker, --concurrency, "1", --memory, "3500", --host, 0.0.0.0, --monitor-port, "9100"]
          env:
            - name: REDIS_PASSWORD
              valueFrom: {secretKeyRef: {name: paretoq, key: REDIS_PASSWORD}}
            - name: PARETOQ_BROKER
              value: redis://:$(REDIS_PASSWORD)@redis:6379/0
            - {name: PARETOQ_SERVER, value: "http://api:8000"}
            - name: PARETOQ_TOKEN
              valueFrom: {secretKeyRef: {name: paretoq, key: PARETOQ_WORKER_TOKEN, optional: true}}
          ports: [{name: http, containerPort: 9100}]
          startupProbe: {httpGet: {path: /healthz, port: http}, failureThreshold: 60}
          livenessProbe: {httpGet: {path: /healthz, port: http}, timeoutSeconds: 10}
          readinessProbe: {httpGet: {path: /readyz, port: http}, timeoutSeconds: 10}
          resources: {requests: {cpu: "1", memory: 4Gi}, limits: {memory: 4Gi}}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
