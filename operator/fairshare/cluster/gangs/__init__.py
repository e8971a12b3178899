"""Who belongs to each gang, and how far it has started."""
