"""The certificates that the servers present and trust."""
