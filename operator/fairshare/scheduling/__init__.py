"""Turns a plan into reservations: which pods start next, and on which nodes. It does no I/O and reads no clock."""
