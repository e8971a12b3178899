"""The servers that answer kube-scheduler, the API server and browsers."""
