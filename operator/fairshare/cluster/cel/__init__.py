"""Device selectors in CEL, with the functions that Kubernetes adds to it."""
