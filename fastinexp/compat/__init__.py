"""SciPy's signatures on our solvers."""
