# The image is that of cluster/kubernetes/Dockerfile. An alert or an error fails the job; its log says which it was.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: mmeq-update
spec:
  schedule: "30 2 * * *"
  concurrencyPolicy: Forbid
  failedJobsHistoryLimit: 10
  jobTemplate:
    spec:
      backoffLimit: 0  # a second try after an alert would find nothing new, and so hide it
      template:
        spec:
          restartPolicy: Never
          securityContext: {runAsUser: 1000, fsGroup: 1000}
          containers:
            - name: update
              image: my-team/mmeq:latest
              command: [mmeq, update, /studies/city.toml, --into, /studies/results, --workers, "2", --alert]
              resources:
                requests: {cpu: "2", memory: 4Gi}
              volumeMounts:
                - {name: studies, mountPath: /studies}
          volumes:
            - {name: studies, persistentVolumeClaim: {claimName: mmeq-studies}}
