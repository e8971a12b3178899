"""Minimums and maximums: they are divided among workloads, and the market is solved again within them."""
