"""Which running pods are evicted, for which entry, and why."""
