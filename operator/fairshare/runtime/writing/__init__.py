"""Everything that changes the cluster."""
