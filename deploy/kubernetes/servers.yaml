# PostgreSQL and Redis. Leave this file out if you have your own, and change the URLs in paretoq.yaml.
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: postgres}
spec:
  serviceName: postgres
  selector: {matchLabels: {app: postgres}}
  template:
    metadata: {labels: {app: postgres}}
    spec:
      containers:
        - name: postgres
          image: postgres:17
          args: [postgres, -c, max_connections=400]  # room for old and new pods at once
          env:
            - {name: POSTGRES_USER, value: paretoq}
            - {name: PGDATA, value: /var/lib/postgresql/data/files}
            - name: POSTGRES_PASSWORD
              valueFrom: {secretKeyRef: {name: paretoq, key: POSTGRES_PASSWORD}}
          ports: [{containerPort: 5432}]
          volumeMounts: [{name: data, mountPath: /var/lib/postgresql/data}]
          readinessProbe:
            exec: {command: [pg_isready, --host, 127.0.0.1, --username, paretoq]}
          resources: {requests: {cpu: 500m, memory: 1Gi}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 50Gi}}
---
apiVersion: v1
kind: Service
metadata: {name: postgres}
spec:
  selector: {app: postgres}
  ports: [{port: 5432}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: redis}
spec:
  strategy: {type: Recreate}  # two at once would part the workers from their coordinators
  selector: {matchLabels: {app: redis}}
  template:
    metadata: {labels: {app: redis}}
    spec:
      containers:
        - name: redis
          image: redis:7.4
          args: [redis-server, --requirepass, $(REDIS_PASSWORD), --save, ""]
          env:
            - name: REDIS_PASSWORD
              valueFrom: {secretKeyRef: {name: paretoq, key: REDIS_PASSWORD}}
          ports: [{containerPort: 6379}]
          readinessProbe: {tcpSocket: {port: 6379}, periodSeconds: 2}
          resources: {requests: {cpu: 200m, memory: 512Mi}}
---
apiVersion: v1
kind: Service
metadata: {name: redis}
spec:
  selector: {app: redis}
  ports: [{port: 6379}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: postgres}
spec:
  podSelector: {matchLabels: {app: postgres}}
  ingress:
    - from:
        - podSelector: {matchLabels: {app: api}}
        - podSelector: {matchLabels: {app: coordinator}}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: redis}
spec:
  podSelector: {matchLabels: {app: redis}}
  ingress:
    - from:
        - podSelector: {matchLabels: {app: coordinator}}
        - podSelector: {matchLabels: {app: worker}}
