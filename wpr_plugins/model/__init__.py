"""The physical model, in watts. It knows nothing of solvers."""
