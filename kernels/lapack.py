"""Keeps batched LAPACK calls from hanging jaxlib on a CPU.

jaxlib 0.10 splits a large batch among the threads of XLA's pool, and waits for them on a thread of that same pool.
Once every thread waits, none is left to work: on two cores, two such calls at once are enough. A batch below
jaxlib's threshold is worked on the spot. So a large batch is compiled here as a loop over small ones, which gives
the same numbers. A user's function may hold such a call anywhere, hence the change is to JAX's primitives.
"""

import copy
import math
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from zoo.kernels.runtime import jaxlib_release

_FIRST_SOUND_RELEASE = (0, 12)
_THRESHOLD = 200_000  # `kMinWorkPerTask` in jaxlib's lapack_kernels.cc, in floating-point operations
# Upper bounds on jaxlib's count of operations for a real matrix, in cubes of its longer side.
_CUBES = {"cholesky": 1, "lu": 1, "triangular_solve": 1, "qr": 4, "householder_product": 4, "ormqr": 4}
_CUBES |= dict.fromkeys(["eig", "eigh", "hessenberg", "schur", "svd", "tridiagonal", "tridiagonal_solve"], 30)


@cache
def prevent_deadlock() -> None:
    """From now on, trace large batches so that they cannot hang. Other calls and other platforms are as before."""
    if jaxlib_release() < _FIRST_SOUND_RELEASE:
        for name in _CUBES:
            if primitive := getattr(lax.linalg, f"{name}_p", None):
                _divert_large_batches(primitive)


def _divert_large_batches(primitive: Primitive) -> None:
    """To a twin that differs only in its code for a CPU. The rules that it shares call `bind` again."""
    whole, twin = primitive.bind, copy.copy(primitive)
    for rules in (ad.primitive_jvps, ad.primitive_transposes, batching.fancy_primitive_batchers):
        if primitive in rules:
            rules[twin] = rules[primitive]
    mlir.register_lowering(twin, mlir.lower_fun(whole, primitive.multiple_results))
    mlir.register_lowering(
        twin, mlir.lower_fun(partial(_in_parts, primitive), primitive.multiple_results), "cpu"
    )

    def bind(*operands: Any, **parameters: Any) -> Any:
        sizes = [size for operand in operands for size in jnp.shape(operand)]
        is_plain = all(isinstance(size, int) and size > 0 for size in sizes)  # neither symbolic nor empty
        is_large = is_plain and math.prod(_batch_shape(operands)) > _largest_batch(primitive, operands)
        return (twin.bind if is_large else whole)(*operands, **parameters)

    primitive.bind = bind  # type: ignore[method-assign]


def _batch_shape(operands: Sequence[Any]) -> tuple[int, ...]:
    return max(map(jnp.shape, operands), key=len)[:-2]


def _largest_batch(primitive: Primitive, operands: Sequence[Any]) -> int:
    """The most matrices that jaxlib is sure to work on the spot."""
    axes = len(_batch_shape(operands))
    sides = [jnp.shape(operand)[axes:] for operand in operands]
    if primitive.name == "triangular_solve":
        cube = math.prod(sides[0][:1] + sides[1])
    else:
        cube = max((side for shape in sides for side in shape), default=1) ** 3
    cost = cube * _CUBES[primitive.name] * (4 if jnp.iscomplexobj(operands[0]) else 1)
    return max(1, (_THRESHOLD - 1) // cost)


def _in_parts(primitive: Primitive, *operands: Any, **parameters: Any) -> Any:
    batch, most = _batch_shape(operands), _largest_batch(primitive, operands)
    rows = [operand.reshape(-1, *operand.shape[len(batch) :]) for operand in operands]
    found = lax.map(lambda row: primitive.bind(*row, **parameters), rows, batch_size=most)
    return jax.tree.map(lambda result: result.reshape(*batch, *result.shape[1:]), found)
