"""The tuned numbers of the estimator and of refinement."""

# By the number of axes, time included: the degree beyond which cuts are cheaper.
HIGHEST_DEGREE = (0, 16, 16, 12, 8)
