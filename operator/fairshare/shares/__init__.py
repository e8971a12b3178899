"""Snapshot -> plan: what is due to each namespace. No I/O."""
