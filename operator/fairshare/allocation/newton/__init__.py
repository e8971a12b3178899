"""The default solver: two path-following methods, whose Newton steps solve for the prices alone.

docs/solver.md states the systems that are solved, and maps the words used here to the paper's symbols. Start with
equilibrium, which chooses the method. The interior-point method is in interior_point and normal_equations. For one
iteration of the smoothing method, read pricing, smoothed, purchase, jacobian, linearisation and corrector; path is the
loop around it. In the equations, p is a pool, r a resource, w a workload and t a tenant.
"""
