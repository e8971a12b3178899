"""From pods, nodes, namespaces and controllers to records."""
