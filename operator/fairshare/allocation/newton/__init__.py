"""The default solver: Newton's method on the prices of a smoothed market."""
