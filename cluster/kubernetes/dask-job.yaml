# One sweep under the Dask operator, which starts a cluster, runs the job, and removes the cluster.
# After a failure, delete the job and apply this file again: the same command carries on where it stopped.
# It needs a ReadWriteMany volume claim, mmeq-studies, that holds city.toml, and a key for TLS:
#   openssl req -x509 -newkey rsa:2048 -nodes -days 365 -subj /CN=mmeq -keyout tls.key -out tls.crt
#   kubectl create secret tls mmeq-tls --key tls.key --cert tls.crt
apiVersion: v1
kind: ConfigMap
metadata:
  name: mmeq-dask
data:
  DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
  DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /tls/tls.key
  DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /tls/tls.key
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /tls/tls.key
---
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: mmeq
spec:
  job:
    spec:
      # With OnFailure the pod would never count as failed, so bad input would keep all the workers for good.
      restartPolicy: Never
      securityContext: &user {runAsUser: 1000, fsGroup: 1000}
      volumes: &volumes
        - {name: tls, secret: {secretName: mmeq-tls, defaultMode: 0440}}
        - {name: studies, persistentVolumeClaim: {claimName: mmeq-studies}}
      containers:
        - name: driver
          image: &image my-team/mmeq:latest
          command: [mmeq, run, /studies/city.toml, -o, /studies/city.zarr, --scheduler, $(DASK_SCHEDULER_ADDRESS)]
          env: &address
            # In place of the operator's own, which has no TLS. The service is named after the job.
            - {name: DASK_SCHEDULER_ADDRESS, value: "tls://mmeq-scheduler:8786"}
          envFrom: &tls
            - configMapRef: {name: mmeq-dask}
          volumeMounts: &mounts
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: studies, mountPath: /studies}
          resources: &small
            requests: {cpu: "1", memory: 1Gi}
  cluster:
    spec:
      worker:
        replicas: 20
        spec:
          securityContext: *user
          volumes: *volumes
          containers:
            - name: worker
              image: *image
              command:
                - dask
                - worker
                - $(DASK_SCHEDULER_ADDRESS)
                - --name=$(DASK_WORKER_NAME)
                - --nthreads=1
                - --memory-limit=0
                - --no-nanny
                - --no-dashboard
                - --dashboard-address=127.0.0.1:0
              env: *address
              envFrom: *tls
              volumeMounts: *mounts
              resources: *small
      scheduler:
        spec:
          securityContext: *user
          volumes: *volumes
          containers:
            - name: scheduler
              image: *image
              command: [dask, scheduler, --protocol=tls, --port=8786, --no-dashboard, "--dashboard-address=127.0.0.1:0"]
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
              envFrom: *tls
              volumeMounts: *mounts
              resources: *small
        service:
          type: ClusterIP
          selector: {dask.org/cluster-name: mmeq, dask.org/component: scheduler}
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
