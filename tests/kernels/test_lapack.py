"""Large batches of LAPACK calls neither hang nor change."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from support.devices import python
from zoo.kernels import lapack
from zoo.kernels.runtime import jaxlib_release

# XLA's pool gets two threads on any machine. With plain jaxlib 0.10, both soon wait for each other.
FIT = """
import faulthandler, jax.numpy as jnp, numpy as np, numpyro, zoo
faulthandler.dump_traceback_later(120, exit=True)

def panel(y):
    scale = numpyro.sample("scale", numpyro.distributions.LogNormal())
    covariances = np.eye(30) * np.linspace(1, 2, 16)[:, None, None] + scale
    numpyro.sample("y", numpyro.distributions.MultivariateNormal(0.0, covariances), obs=y)

y = np.random.default_rng(0).normal(size=(16, 30))
print(zoo.fit(panel, {"y": y}, sampler="nuts", warmup=6, draws=6, cores=4).posterior["scale"].shape)
"""

CALLS = {
    "cholesky": jnp.linalg.cholesky,
    "solve": lambda matrix: jnp.linalg.solve(matrix, matrix**2),
    "qr": lambda matrix: jnp.linalg.qr(matrix)[0],
    "eigh": jnp.linalg.eigvalsh,
    "svd": jnp.linalg.svdvals,
}


@pytest.mark.slow
@pytest.mark.smoke
def test_a_function_with_batched_factorisations_cannot_hang_a_fit():
    assert python("-c", FIT, PJRT_NPROC="2").strip() == "(4, 6)"


def matrices(*batch, size=24):
    roots = np.random.default_rng(0).normal(size=(*batch, size, 2 * size))
    return roots @ roots.mT / size


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name == "solve" else pytest.mark.long) for name in CALLS]
)
def test_a_large_batch_has_the_values_and_gradients_of_its_matrices(name):
    lapack.prevent_deadlock()
    one, batch = jax.value_and_grad(lambda matrix: jnp.sin(CALLS[name](matrix)).sum()), matrices(3, 11)
    together = jax.jit(jax.vmap(jax.vmap(one)))(batch)
    apart = jax.jit(lambda rows: lax.map(one, rows))(batch.reshape(33, 24, 24))
    for found, expected in zip(together, apart, strict=True):
        np.testing.assert_allclose(found.reshape(expected.shape), expected, rtol=1e-9, atol=1e-10)


@pytest.mark.skipif(jaxlib_release() >= (0, 12), reason="this jaxlib needs no loop")
def test_only_a_large_batch_on_a_cpu_becomes_a_loop():
    lapack.prevent_deadlock()

    def loops(count, platform):
        traced = jax.jit(jax.grad(lambda batch: jnp.linalg.cholesky(batch).sum())).trace(matrices(count))
        return traced.lower(lowering_platforms=(platform,)).as_text().count("stablehlo.while")

    assert loops(14, "cpu") == loops(40, "cuda") == 0 < loops(40, "cpu")
