"""The fast sampler: the log ratio of walk to noise and then the indicator, with all else integrated out."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, logit
from jaxtyping import ArrayLike

from zoo.contract import Arrays, Sites
from zoo.families.nonconjugate import accept_by_weight
from zoo.kernels import conjugate, gibbs
from zoo.kernels.histogram import histogram_block
from zoo.models.cay import program
from zoo.models.cay.options import Trend
from zoo.models.cay.program import given_ratio, indicator
from zoo.models.cay.sweeps import draw_inclusion, draw_walk, flip_sign


class Marginal:
    """The posterior of the log ratio under a conjugate prior."""

    def __init__(self, trend: Trend, arrays: Arrays) -> None:
        self.trend, self.arrays, self.design = trend, arrays, arrays.design
        self.without_walk = self.given(0.0).log_marginal

    def given(self, ratio: ArrayLike) -> conjugate.Posterior:
        return given_ratio(self.arrays, ratio)

    def logdensity(self, log_ratio: Array) -> Array:
        """Under `select`, the model without the walk contributes exactly the prior's density."""
        prior = program.log_ratio_prior(self.design, log_ratio)
        log_bayes_factor = self.given(jnp.exp(log_ratio)).log_marginal - self.without_walk
        if self.trend == "select":
            return prior + jnp.logaddexp(0.0, logit(self.design.inclusion) + log_bayes_factor)
        return prior + log_bayes_factor if self.trend == "on" else prior

    def position(self, sites: Sites) -> Sites:
        log_ratio = jnp.log(sites["ratio"])
        return _kept(sites, "has_trend") | {"log_ratio": log_ratio, "log_density": self.logdensity(log_ratio)}

    def blocks(self) -> list[gibbs.Block]:
        def draw_indicator(key: Array, position: Sites) -> Sites:
            excess = position["log_density"] - program.log_ratio_prior(self.design, position["log_ratio"])
            log_odds = jnp.log(jnp.expm1(jnp.maximum(excess, 0.0)))
            return draw_inclusion(key, self.design, log_odds - logit(self.design.inclusion))

        selects, (lower, upper) = self.trend == "select", program.log_ratio_range(self.design)
        ratio = histogram_block(
            "log_ratio", self.logdensity, lower, upper, ("has_trend",) * selects, remembered_as="log_density"
        )
        return [ratio, *[gibbs.exact(["has_trend"], draw_indicator)] * selects]

    @staticmethod
    def recover(trend: Trend, key: Array, position: Sites, arrays: Arrays) -> Sites:
        """The variance, the coefficients and the walk, each given those before it."""
        regression_key, walk_key, sign_key = jax.random.split(key, 3)
        sites, ratio = _kept(position, "has_trend"), jnp.exp(position["log_ratio"])
        law = given_ratio(arrays, indicator(trend, sites) * ratio)
        sites["coefficients"], sites["noise_variance"] = conjugate.draw(regression_key, law)
        sites["trend_scale"] = ratio * jnp.sqrt(sites["noise_variance"])
        sites |= draw_walk(trend, arrays, walk_key, sites)
        return sites | flip_sign(sign_key, sites)


class Surrogate(Marginal):
    """If the coefficients' prior is independent of the noise variance, that variance cannot be integrated out.

    The conjugate posterior, given back the degrees of freedom that the coefficients cost it, is close. A step that is
    reversible for it proposes, and the ratio of the two densities accepts.
    """

    def __init__(self, trend: Trend, arrays: Arrays) -> None:
        precision, root = arrays.design.prior.precision, given_ratio(arrays, 1.0).root
        left_to_the_prior = precision @ jnp.diag(jax.scipy.linalg.cho_solve((root, True), jnp.eye(len(root))))
        self.half_degrees = (len(root) - left_to_the_prior) / 2
        super().__init__(trend, arrays)

    def given(self, ratio: ArrayLike) -> conjugate.Posterior:
        law = given_ratio(self.arrays, ratio)
        shape = law.shape - self.half_degrees
        change = gammaln(shape) - gammaln(law.shape) + self.half_degrees * jnp.log(law.scale)
        return law._replace(shape=shape, log_marginal=law.log_marginal + change)

    def position(self, sites: Sites) -> Sites:
        return self._weighted(super().position(sites) | _kept(sites, "noise_variance"))

    def blocks(self) -> list[gibbs.Block]:
        ratio, *selection = super().blocks()

        def step(key: Array, position: Sites, shares: Any, clock: gibbs.Clock) -> tuple[Sites, Any, Sites]:
            ratio_key, indicator_key, variance_key, accept_key = jax.random.split(key, 4)
            drawn, shares, info = ratio.step(ratio_key, position, shares, clock)
            for block in selection:
                drawn = drawn | block.step(indicator_key, drawn, (), clock)[0]
            variance = conjugate.draw_variance(variance_key, self.given(self._ratio(drawn)))
            proposed = self._weighted(drawn | {"noise_variance": variance})
            weights = proposed["log_weight"], position["log_weight"]
            chosen, accepted = accept_by_weight(accept_key, *weights, proposed, position)
            return chosen, shares, {"acceptance_rate": accepted * info["acceptance_rate"]}

        names = (*ratio.draws, *ratio.integrates, "noise_variance", "log_weight")
        return [gibbs.Block(ratio.name, names, step, ratio.init)]

    @staticmethod
    def recover(trend: Trend, key: Array, position: Sites, arrays: Arrays) -> Sites:
        sites = _kept(position, "has_trend", "noise_variance")
        sites["trend_scale"] = jnp.exp(position["log_ratio"]) * jnp.sqrt(position["noise_variance"])
        return program.to_augmented(trend, key, program.to_collapsed(trend, None, sites, arrays), arrays)

    def _ratio(self, position: Sites) -> Array:
        return indicator(self.trend, position) * jnp.exp(position["log_ratio"])

    def _weighted(self, position: Sites) -> Sites:
        """The position with the log of the program's density over the surrogate's, up to a constant."""
        ratio, variance = self._ratio(position), position["noise_variance"]
        exact, near = (
            conjugate.log_marginal_given_variance(arrays.design.prior, given_ratio(arrays, ratio), variance)
            for arrays in (program.conjugate_part(self.arrays, position), self.arrays)
        )
        return position | {"log_weight": exact - near - self.half_degrees * jnp.log(variance)}


def _kept(sites: Sites, *names: str) -> Sites:
    return {name: sites[name] for name in names if name in sites}
