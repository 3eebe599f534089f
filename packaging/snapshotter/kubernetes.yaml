# Installs the snapshotter on each node that has the label puzzlefs=enabled, and makes it the one
# that pods use. Set `image` to what you built from Containerfile.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: puzzlefs-installer
  namespace: kube-system
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: puzzlefs-installer
  template:
    metadata:
      labels:
        app.kubernetes.io/name: puzzlefs-installer
    spec:
      nodeSelector:
        kubernetes.io/os: linux
        puzzlefs: enabled
      tolerations:
        - operator: Exists
      priorityClassName: system-node-critical
      automountServiceAccountToken: false
      hostPID: true
      hostNetwork: true
      initContainers:
        - name: install
          image: registry.example/puzzlefs-installer
          command: [/installer/install-node]
          env:
            # Further options of `puzzlefs snapshotter`.
            - name: OPTIONS
              value: ""
          securityContext:
            privileged: true
          volumeMounts:
            - name: host
              mountPath: /host
      containers:
        - name: idle
          image: registry.example/puzzlefs-installer
          command: [sh, -c, "trap exit TERM; while :; do sleep 86400 & wait; done"]
          resources:
            requests: {cpu: 1m, memory: 4Mi}
          securityContext:
            runAsUser: 65534
            allowPrivilegeEscalation: false
      volumes:
        - name: host
          hostPath:
            path: /
