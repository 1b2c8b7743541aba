# Hearth beside an application. Name your own images and Redis, and make the secret first:
#   kubectl create secret generic hearth --from-file=upstream-password
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shop
spec:
  replicas: 2
  selector:
    matchLabels:
      app: shop
  template:
    metadata:
      labels:
        app: shop
    spec:
      # More than shutdown-delay and shutdown-timeout together.
      terminationGracePeriodSeconds: 45
      containers:
        - name: hearth
          image: hearth
          env:
            - name: HEARTH_UPSTREAM
              value: redis:6379
            - name: HEARTH_UPSTREAM_PASSWORD_FILE
              value: /run/secrets/hearth/upstream-password
            # For this pod alone. The probes come from outside it.
            - name: HEARTH_LISTEN
              value: 127.0.0.1:6380
            - name: HEARTH_METRICS_LISTEN
              value: 0.0.0.0:6382
            # These two must fit into the memory limit, with room to spare.
            - name: HEARTH_MAXMEMORY
              value: 128mb
            - name: HEARTH_MAXMEMORY_CLIENTS
              value: 64mb
            # Both containers get SIGTERM at once. This is longer than the application takes to stop.
            - name: HEARTH_SHUTDOWN_DELAY
              value: 30s
            - name: HEARTH_SHUTDOWN_TIMEOUT
              value: 10s
          ports:
            - name: hearth-http
              containerPort: 6382
          livenessProbe:
            httpGet:
              path: /healthz
              port: hearth-http
            periodSeconds: 10
            timeoutSeconds: 5
          # This fails while Redis is down, which takes the whole pod out of its Services. Leave
          # it out if the application is of use without Redis.
          readinessProbe:
            httpGet:
              path: /readyz
              port: hearth-http
            periodSeconds: 2
          resources:
            requests:
              cpu: 100m
              memory: 256Mi
            limits:
              memory: 256Mi
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
            seccompProfile:
              type: RuntimeDefault
          volumeMounts:
            - name: hearth-secret
              mountPath: /run/secrets/hearth
              readOnly: true
        - name: shop
          image: shop
          env:
            - name: REDIS_URL
              value: redis://127.0.0.1:6380
      volumes:
        - name: hearth-secret
          secret:
            secretName: hearth
