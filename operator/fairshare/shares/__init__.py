"""Turns a snapshot of the cluster into a plan: each namespace's share. It does no I/O."""
