"""Log-variance paths (shock, date), and the standard normal innovations behind them. Laws are stacked by shock."""

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, constraints

from zoo.kernels import volatility
from zoo.kernels.steps import LOG_2PI
from zoo.kernels.volatility import Law


def _first_moments(law: Law) -> tuple[Array, Array]:
    mean = law.drift + law.persistence * law.start_mean
    return jnp.asarray(mean), jnp.asarray(law.persistence**2 * law.start_variance + law.variance)


@jax.vmap
def paths_of(law: Law, innovations: Array) -> Array:
    mean, variance = _first_moments(law)
    return volatility.build_path(law._replace(start_mean=mean, start_variance=variance), innovations)


@jax.vmap
def innovations_of(law: Law, path: Array) -> Array:
    mean, variance = _first_moments(law)
    later = (path[1:] - law.drift - law.persistence * path[:-1]) / jnp.sqrt(law.variance)
    return jnp.concatenate([(path[:1] - mean) / jnp.sqrt(variance), later])


class LogVariance(Distribution):
    pytree_data_fields = ("laws",)
    support = constraints.real_matrix

    def __init__(self, laws: Law, periods: int) -> None:
        self.laws = laws
        super().__init__(event_shape=(jnp.size(laws.variance), periods), validate_args=False)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        build = jnp.vectorize(lambda noise: paths_of(self.laws, noise), signature="(s,t)->(s,t)")
        return build(jax.random.normal(key, self.shape(sample_shape)))

    def log_prob(self, value: Array) -> Array:
        squares = jnp.vectorize(
            lambda paths: (innovations_of(self.laws, paths) ** 2).sum(), signature="(s,t)->()"
        )
        periods = self.event_shape[1]
        scales = jnp.log(_first_moments(self.laws)[1]) + (periods - 1) * jnp.log(self.laws.variance)
        return -0.5 * (squares(value) + (scales + periods * LOG_2PI).sum())
