"""Translates Kueue's and Volcano's queues into Teams. Nothing here reads or prints."""
