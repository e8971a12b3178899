"""Turns a plan and a decision into statuses and explanations. It does no I/O."""
