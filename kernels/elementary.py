"""Logarithms and normal draws in plain arithmetic, for whole arrays.

On a CPU, XLA takes float64 logarithms one at a time, and runs the rounds of Threefry as a loop over the array.
Written out, both fill the vector lanes. For a handful of numbers, JAX's own compile faster.

With 1 and 8 states, `normal` makes a Durbin-Koopman draw 1.2 to 1.6 times as fast as `jax.random.normal` does, and
`log` the log-likelihood 1.02 to 1.08 times (`python -m benchmarks elementary`; jax 0.10, AMD EPYC).
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, UInt32, UInt64

from zoo.kernels.fuse import stored

_FRACTION_BITS = 52
_ONE = np.float64(1).view(np.int64)
_ROOT_HALF = np.sqrt(np.float64(0.5)).view(np.int64)
# Taylor series in x², cut where the next term is below rounding error.
_ARTANH = [1 / (2 * k + 1) for k in range(11)]
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]
# Threefry-2x32 (Salmon, Moraes, Dror and Shaw 2011).
_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)


@jax.custom_jvp
def log(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """`jnp.log` of float64 numbers, to rounding error. Like XLA, it takes subnormal ones for zero."""
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), _positive_log(x), special)


log.defjvps(lambda tangent, _, x: tangent / x)


def normal(key: Array, count: int) -> Float[Array, "count"]:
    """Standard normal draws, by Box and Muller's transform: a radius, an angle in one quadrant, and two signs."""
    if jax.random.key_data(key).shape != (2,):  # not JAX's default kind of key
        return jax.random.normal(key, (count,))
    # A loop stores the bits, which XLA would otherwise compute anew for each use.
    pairs = math.ceil(count / 2)
    bits = lax.map(
        lambda first: random_bits(key, first + lax.iota(jnp.uint32, pairs)), np.array([0, pairs], np.uint32)
    )
    radius = jnp.sqrt(-2 * _positive_log(_uniform(bits[0])))
    share = _uniform(bits[1])
    angles = math.pi / 2 * jnp.where(np.array([[True], [False]]), share, 1 - share)
    # The lowest bits play no part in the uniforms.
    return (jnp.where(bits & 1 == 1, radius, -radius) * _odd_series(_SINE, angles)).ravel()[:count]


def uniform(key: Array, first: Array, count: int) -> Float[Array, "count"]:
    """Places of a key's stream of draws between 0 and 1, so that a loop makes only those that it needs."""
    if jax.random.key_data(key).shape != (2,):
        return _uniform(jax.random.bits(jax.random.fold_in(key, first), (count,), jnp.uint64))
    return stored(_uniform(random_bits(key, first + lax.iota(jnp.uint32, count))))


def random_bits(key: Array, places: UInt32[Array, "count"]) -> UInt64[Array, "count"]:
    """These places of the stream that `jax.random.bits` gives for a Threefry key."""
    first, second = jax.random.key_data(key)
    keys = first, second, first ^ second ^ _PARITY
    high, low = jnp.full(places.shape, first), places + second
    for group in range(1, 6):
        for rotation in _ROTATIONS[(group - 1) % 2]:
            high += low
            low = (low << rotation | low >> (32 - rotation)) ^ high
        high, low = high + keys[group % 3], low + (keys[(group + 1) % 3] + group)
    return high.astype(jnp.uint64) << 32 | low.astype(jnp.uint64)


def _uniform(bits: UInt64[Array, "..."]) -> Float[Array, "..."]:
    """Strictly between 0 and 1."""
    one_to_two = lax.bitcast_convert_type(bits >> (64 - _FRACTION_BITS) | np.uint64(_ONE), jnp.float64)
    return one_to_two - (1 - 2.0 ** -(_FRACTION_BITS + 1))


def _positive_log(x: Array) -> Array:
    # x = fraction 2^exponent with the fraction near 1, whose log is 2 artanh((fraction - 1) / (fraction + 1)).
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF) >> _FRACTION_BITS
    fraction = lax.bitcast_convert_type(bits - (exponent << _FRACTION_BITS), jnp.float64)
    return exponent * math.log(2) + 2 * _odd_series(_ARTANH, (fraction - 1) / (fraction + 1))


def _odd_series(coefficients: list[float], x: Array) -> Array:
    square, total = x * x, jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * square + coefficient
    return total * x
