"""The default solver: Newton's method on the prices of a smoothed market.

docs/solver.md states the system that is solved, and maps the words used here to the paper's symbols. To follow one
iteration, read pricing, smoothed, purchase, jacobian, response and clearing. Then path and equilibrium are the loops
around it. In the equations, p is a pool, r a resource, w a workload and t a tenant.
"""
