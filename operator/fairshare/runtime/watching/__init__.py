"""Lists and watches -> the state."""
