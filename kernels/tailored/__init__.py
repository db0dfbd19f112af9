"""Metropolis-Hastings with Student t proposals tailored to the mode and curvature of each conditional.

A proposal here never depends on the values that it may replace, nor on the chain's past, so each step is an
exact independence sampler however well or badly the mode was found.
"""
