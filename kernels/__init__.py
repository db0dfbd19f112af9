"""Pure JAX building blocks: arrays in, arrays out.

Importing this package switches JAX to float64 and tunes XLA's loops, without importing JAX itself.
"""

from zoo.kernels.runtime import configure

configure()
