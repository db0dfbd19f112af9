"""Linear regressions with a conjugate prior."""
