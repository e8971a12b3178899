"""Plan -> reservations: who is next, and where. No I/O and no clock."""
