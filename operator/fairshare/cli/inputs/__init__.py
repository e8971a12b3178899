"""What commands read: dumps, or a live cluster."""
