"""Snapshot + plan -> what other nodes or looser pods would change, found by solving again. No I/O."""
