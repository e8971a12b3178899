"""When waiting pods start."""
