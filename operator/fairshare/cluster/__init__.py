"""Turns Kubernetes objects into small records, and those into node pools and demand. It does no I/O."""
