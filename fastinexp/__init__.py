"""Solve f(x) = 0, smooth or not, with x held inside a convex set."""
