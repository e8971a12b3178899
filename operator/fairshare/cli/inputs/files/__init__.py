"""JSON and YAML files, and the problem file."""
