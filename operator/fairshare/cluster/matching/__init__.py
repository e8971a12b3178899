"""Which nodes, pods and devices a pod selects."""
