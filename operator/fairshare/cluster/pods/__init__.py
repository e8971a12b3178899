"""Running totals and indexes of pods."""
