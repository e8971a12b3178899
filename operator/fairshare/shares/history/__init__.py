"""Keeps a record of usage over time, and derives from it the past use that lowers weights. It does no I/O."""
