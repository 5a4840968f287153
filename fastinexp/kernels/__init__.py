"""All that Numba compiles: arrays in, arrays and status codes out."""
