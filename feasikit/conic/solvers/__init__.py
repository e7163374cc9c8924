"""The table of solvers, and a file that drives each. Private."""
