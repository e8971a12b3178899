"""Minimums and maximums: they are divided among workloads, and the market is solved again within them.

Start at rationing.py. A *piece* (cover.py) is a workload in those of its pools that lie under the same bounds. Minimums
become a *floor* of tasks for each piece, and maximums a *ceiling*. *Tranches* (tranches.py) put those in a form that
the market can solve.
"""
