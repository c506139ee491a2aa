"""The adaptive loops: linear, in time, nonlinear, and for eigenvalues."""
