"""Speed and memory, as ratios to a peer in the same run. See `python -m benchmarks --help`."""

import zoo  # noqa: F401  (before JAX, which reads its settings once)
