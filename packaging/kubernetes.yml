# Two nodes in front of one application. docs/guides/install.md says what to change, and how to
# make the two Secrets.
apiVersion: v1
kind: ConfigMap
metadata:
  name: sekisho
data:
  sekisho.yml: |
    sekisho:
      base-url: https://app.example.com
      upstream: http://app:3000
      store: ${STORE_URL}                  # Redis or PostgreSQL, shared by all pods
      metadata.cache-folder: /var/lib/sekisho/metadata
      gateway:
        metrics.listen: 0.0.0.0:9464
        shutdown-delay: 10s                # traffic still arrives after SIGTERM
        trusted-proxies: [10.0.0.0/28]     # the ingress controller's addresses, and no others
      registration:
        idp:
          assertingparty.metadata-uri: https://idp.example.com/metadata
          signing.credentials: &key
            - { private-key-location: /run/sekisho/sp.key, certificate-location: /run/sekisho/sp.crt }
          decryption.credentials: *key
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sekisho
spec:
  replicas: 2
  selector:
    matchLabels: { app: sekisho }
  template:
    metadata:
      labels: { app: sekisho }
    spec:
      terminationGracePeriodSeconds: 35    # over shutdown-delay plus shutdown-timeout
      enableServiceLinks: false            # a Service named sekisho-… would set SEKISHO_… variables
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: sekisho
          image: sekisho:0.2.0
          ports:
            - { name: http, containerPort: 8080 }
            - { name: metrics, containerPort: 9464 }
          env:
            - name: STORE_URL
              valueFrom:
                secretKeyRef: { name: sekisho-store, key: url }
          startupProbe: { httpGet: { path: /live, port: 9464 }, periodSeconds: 2, failureThreshold: 60 }
          livenessProbe: { httpGet: { path: /live, port: 9464 } }
          readinessProbe: { httpGet: { path: /ready, port: 9464 }, periodSeconds: 2 }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 1Gi }        # room for the default session.cache-size
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/sekisho, readOnly: true }
            - { name: key, mountPath: /run/sekisho, readOnly: true }
            - { name: state, mountPath: /var/lib/sekisho }
      volumes:
        - { name: config, configMap: { name: sekisho } }
        - { name: key, secret: { secretName: sekisho-key, optional: false, defaultMode: 288 } }   # 0440
        - { name: state, emptyDir: {} }
---
apiVersion: v1
kind: Service
metadata:
  name: sekisho
spec:
  selector: { app: sekisho }
  ports:
    - { name: http, port: 8080, targetPort: http }
