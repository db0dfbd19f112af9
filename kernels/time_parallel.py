"""The Kalman recursions as associative scans, whose depth grows with the logarithm of the periods."""

import math

import jax

LONG_SERIES = 512

shortest_series = jax.make_user_context(math.inf)
"""Inside `with shortest_series(n)`, series of n periods or more are filtered and smoothed in parallel."""
