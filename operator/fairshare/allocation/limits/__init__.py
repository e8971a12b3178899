"""Minimums and maximums: each is divided among its owner's workloads, and the market is solved again within them.

Start at rounds.py, which follows "Minimums and maximums" in docs/mechanism.md. The owner of a bound is a tenant or a
team. Two words say how a workload is split:

- A *piece* is a workload in those of its pools that lie under the same bounds. Minimums are divided into `min_tasks`
  for each piece, and maximums into `max_tasks`.
- A *subworkload* is a range of a workload's tasks, such as those up to `min_tasks`, which the market takes as a
  workload of its own.
"""
