"""What `fairshare explain` says of a pod, a controller or a gang."""
