# Three workers. Push the image that deploy/up builds, put its name below, and then:
#
#   kith credentials -o worker.pem
#   kubectl create secret generic kith-credentials --from-file=worker.pem
#   kubectl apply -f deploy/kubernetes.yaml
#
# In a pod that has the folder kith-cluster.d, list kith-0.kith, kith-1.kith and kith-2.kith in a
# hosts file and run `kith setup --hosts`.
apiVersion: v1
kind: Service
metadata:
  name: kith
spec:
  clusterIP: None
  selector: { app: kith }
  ports:
    - { name: grpc, port: 7460 }
    - { name: metrics, port: 7461 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: kith
spec:
  serviceName: kith
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app: kith }
  template:
    metadata:
      labels: { app: kith }
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 65532, runAsGroup: 65532, fsGroup: 65532 }
      containers:
        - name: worker
          image: kith:local
          args:
            - worker
            - --listen=0.0.0.0:7460
            - --metrics=0.0.0.0:7461
            - --credentials=/credentials/worker.pem
            - --data=/data/graphs
            - --spill-dir=/data
          ports:
            - { name: grpc, containerPort: 7460 }
            - { name: metrics, containerPort: 7461 }
          readinessProbe:
            grpc: { port: 7460 }
          livenessProbe:
            grpc: { port: 7460 }
            timeoutSeconds: 5
          resources:
            requests: { cpu: "2", memory: 4Gi }
            limits: { memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: credentials, mountPath: /credentials, readOnly: true }
            - { name: data, mountPath: /data }
      volumes:
        - name: credentials
          secret: { secretName: kith-credentials, defaultMode: 0440 }
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 50Gi }
