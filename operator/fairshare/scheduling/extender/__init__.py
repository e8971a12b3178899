"""What kube-scheduler and the API server are told, as read from a decision."""
