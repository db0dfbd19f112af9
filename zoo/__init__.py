"""A zoo of Bayesian macroeconometric models: one model, one posterior, three samplers."""

import zoo.kernels  # noqa: F401
