"""One module per solver in the race.

Each has `prepare(model, target, **settings)`, which makes a fresh mesh and returns the function to
time. That function returns the number of unknowns, and the solution as a callable of points.
"""
