"""Step 2 of the method: convex sets, and exact and inexact projections on them."""
