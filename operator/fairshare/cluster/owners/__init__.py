"""Reads other projects' owners of pods, such as JobSets: how many pods each has, and in which order it creates them."""
