"""The fields of Kubernetes' core objects, and the quantities, times and names in them."""
