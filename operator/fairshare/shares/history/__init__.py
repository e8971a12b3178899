"""Plans over time -> a record of use, and the past that weights depend on. No I/O."""
