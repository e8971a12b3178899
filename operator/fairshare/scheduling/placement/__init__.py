"""Whether and where an entry fits."""
