"""Leases: which replica acts, and whether the scheduler runs."""
