"""Which devices each node has."""
