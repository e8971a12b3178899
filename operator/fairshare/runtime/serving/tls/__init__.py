"""The certificates that the servers show and trust."""
