"""The status of namespaces and teams."""
