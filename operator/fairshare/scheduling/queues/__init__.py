"""What waits to start, and the fair order in which it is served."""
