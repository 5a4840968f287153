"""Step 1 of the method: the linear system of a Newton step."""
