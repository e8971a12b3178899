"""Plan + room + lines -> seats, and the answers that read them. No I/O, and no clock."""
