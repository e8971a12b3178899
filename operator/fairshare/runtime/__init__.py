"""The operator's I/O: its watches, its servers and its writes to the cluster."""
