# One worker a pod: Envoy spreads calls over pods, but a pod's port only spreads connections.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: mcnoma
spec:
  selector:
    matchLabels: {app: mcnoma}
  template:
    metadata:
      labels: {app: mcnoma}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      terminationGracePeriodSeconds: 30
      enableServiceLinks: false  # they would be variables named MCNOMA_*
      automountServiceAccountToken: false
      containers:
        - name: mcnoma
          image: mcnoma
          env:  # about a tenth of a second's calls, so that in an overload they are still in time
            - {name: MCNOMA_MAX_QUEUED_CALLS, value: "256"}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: metrics, containerPort: 9464}
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 2Gi}  # no CPU limit: throttling would stall slots
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          startupProbe:  # long enough to compile, as the image does on a CPU other than x86-64
            grpc: {port: 50051}
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            grpc: {port: 50051}
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            grpc: {port: 50051}
            periodSeconds: 10
            timeoutSeconds: 5
---
# Headless, so that Envoy sees every pod.
apiVersion: v1
kind: Service
metadata:
  name: mcnoma
spec:
  clusterIP: None
  selector: {app: mcnoma}
  ports:
    - {name: grpc, port: 50051}
    - {name: metrics, port: 9464}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: mcnoma
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: mcnoma}
  minReplicas: 2
  maxReplicas: 50
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 50}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: mcnoma
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: mcnoma}
