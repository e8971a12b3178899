"""PersistentVolumeClaims, and where the scheduler lets them be mounted."""
