"""One module per solver.

Each has `prepare(..., **settings)`, which makes a fresh mesh and returns the function to time.
That function returns the number of unknowns, and the solution as a callable of points.
"""
