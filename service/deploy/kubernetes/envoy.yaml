# Callers connect to mcnoma-envoy:50051.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: mcnoma-envoy
spec:
  replicas: 2
  selector:
    matchLabels: {app: mcnoma-envoy}
  template:
    metadata:
      labels: {app: mcnoma-envoy}
    spec:
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      containers:
        - name: envoy
          image: envoyproxy/envoy:v1.40.0
          command:
            [envoy, --config-path, /etc/envoy/envoy.yaml, --concurrency, "2",
             --drain-strategy, immediate, --drain-time-s, "30"]
          lifecycle:
            preStop:  # SIGTERM would end Envoy at once, with every call in it
              exec:
                command: [bash, /etc/envoy/drain-envoy.sh]
          ports:
            - {name: grpc, containerPort: 50051}
          resources:
            requests: {cpu: "1", memory: 128Mi}
            limits: {memory: 1Gi}
          securityContext:
            runAsUser: 101
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          readinessProbe:
            tcpSocket: {port: grpc}
          volumeMounts:
            - {name: config, mountPath: /etc/envoy, readOnly: true}
      volumes:
        - name: config
          configMap: {name: mcnoma-envoy}
---
apiVersion: v1
kind: Service
metadata:
  name: mcnoma-envoy
spec:
  selector: {app: mcnoma-envoy}
  ports:
    - {name: grpc, port: 50051}
