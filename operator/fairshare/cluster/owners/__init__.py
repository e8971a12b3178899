"""Owners of pods that other projects define. Each says how many pods it has, and in which order it makes them."""
