"""The driver, the error estimate, adaptivity, time slabs and executors."""
