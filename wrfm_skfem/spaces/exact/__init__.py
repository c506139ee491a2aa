"""Features that solve a constant operator exactly: Trefftz functions."""
