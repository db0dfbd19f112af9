"""The output-gap example beside the same model in plain NumPyro.

The peer samples the states with NumPyro's own NUTS, at its defaults. It is written three ways, and the best counts.
Output is trend plus cycle exactly, so two paths are free. Both sides run the same numbers of chains, warm-up sweeps
and draws, one chain a thread. ESS is the smallest bulk ESS over the five parameters and the three paths, and the
seconds are those of warm-up and sampling, without compilation.
"""

import time
import tomllib
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from arviz_stats.base import array_stats
from numpyro import distributions as dist
from numpyro.infer import NUTS, init_to_median

import zoo
from benchmarks.timing import Rows
from zoo import examples
from zoo.base.parallel import thread_map
from zoo.declare.statespace.model import StateSpace
from zoo.sampling.compilation import use_persistent_cache

FORMS = {"centred": (), "non-centred growth": ("growth",), "non-centred": ("growth", "cycle")}
PATHS = "trend", "growth", "cycle"
CHAINS, WARMUP, DRAWS = 4, 500, 500


def flat(name: str, *shape: int) -> Any:
    return numpyro.sample(name, dist.ImproperUniform(dist.constraints.real, (), shape))


def plain_model(priors: dict[str, Any], in_shocks: tuple[str, ...], gdp: jax.Array) -> None:
    sd_trend, sd_growth, sd_cycle, damping, frequency = (numpyro.sample(*item) for item in priors.items())
    periods, ar1, ar2 = len(gdp), 2 * damping * jnp.cos(frequency), -(damping**2)
    if "growth" in in_shocks:
        steps = sd_growth * numpyro.sample("growth_shocks", dist.Normal().expand([periods - 1]))
        growth = numpyro.deterministic("growth", flat("first_growth") + jnp.pad(jnp.cumsum(steps), (1, 0)))
    else:
        growth = flat("growth", periods)
        numpyro.factor("growth_law", dist.Normal(0, sd_growth).log_prob(jnp.diff(growth)).sum())

    # The stationary law of the first two values of the cycle, and then its innovations.
    correlation = ar1 / (1 - ar2)
    second_sd = sd_cycle / jnp.sqrt(1 - ar2**2)
    sds = jnp.append(
        jnp.array([second_sd / jnp.sqrt(1 - correlation**2), second_sd]), jnp.full(periods - 2, sd_cycle)
    )
    if "cycle" in in_shocks:

        def step(lags: tuple, shock: jax.Array) -> tuple:
            value = ar1 * lags[0] + ar2 * lags[1] + shock
            return (value, lags[0]), value

        shocks = sds * numpyro.sample("cycle_shocks", dist.Normal().expand([periods]))
        first, second = shocks[0], correlation * shocks[0] + shocks[1]
        later = jax.lax.scan(step, (second, first), shocks[2:])[1]
        cycle = numpyro.deterministic("cycle", jnp.append(jnp.array([first, second]), later))
    else:
        cycle = flat("cycle", periods)
        means = jnp.append(jnp.array([0, correlation * cycle[0]]), ar1 * cycle[1:-1] + ar2 * cycle[:-2])
        numpyro.factor("cycle_law", dist.Normal(means, sds).log_prob(cycle).sum())
    trend = numpyro.deterministic("trend", gdp - cycle)
    numpyro.sample("trend_steps", dist.Normal(growth[:-1], sd_trend), obs=jnp.diff(trend))


def run_plain(model: Any, gdp: jax.Array) -> tuple[dict[str, np.ndarray], float, int]:
    """The draws, the seconds and the number of divergences."""
    kernel = NUTS(model, init_strategy=init_to_median)
    start = jax.jit(lambda key: kernel.init(key, WARMUP, None, (gdp,), {}))
    states = [start(key) for key in jax.random.split(jax.random.key(0), CHAINS)]
    sites_of = kernel.postprocess_fn((gdp,), {})

    def chain(state: Any) -> tuple:
        def sweep(state: Any, _: None) -> tuple:
            state = kernel.sample(state, (gdp,), {})
            return state, (state.z, state.diverging)

        history = jax.lax.scan(sweep, state, length=WARMUP + DRAWS)[1]
        free, diverging = jax.tree.map(lambda values: values[WARMUP:], history)
        return jax.vmap(sites_of)(free), diverging.sum()

    compiled = jax.jit(chain).lower(states[0]).compile()
    began = time.perf_counter()
    chains, diverging = zip(*thread_map(lambda state: jax.device_get(compiled(state)), states), strict=True)
    seconds = time.perf_counter() - began
    return {name: np.stack([one[name] for one in chains]) for name in chains[0]}, seconds, int(sum(diverging))


def figures(names: list[str], draws: Any, seconds: float, diverging: int) -> dict[str, float]:
    cells = np.moveaxis(
        np.concatenate([np.atleast_3d(draws[name]) for name in (*names, *PATHS)], axis=2), 2, 0
    )
    ess = float(array_stats.ess(cells, method="bulk").min())
    return {name: float(np.mean(draws[name])) for name in names} | {
        "diverging": diverging,
        "max_r_hat": float(array_stats.rhat(cells).max()),
        "min_ess": ess,
        "seconds": seconds,
        "ess_per_second": ess / seconds,
    }


def beside_numpyro(device: str = "cpu") -> Rows:
    """The output-gap example: posterior means, and ESS per second over the best of three forms in plain NumPyro."""
    use_persistent_cache()
    keys = tomllib.loads(examples.text("output-gap"))
    model = StateSpace(**{key: value for key, value in keys.items() if key != "kind"})
    priors = {name: prior.distribution() for name, prior in model.structure.priors.items()}
    settings: dict[str, Any] = {"chains": CHAINS, "warmup": WARMUP, "draws": DRAWS, "device": device}
    ours, peers = {}, {}
    for sampler in ("nuts", "fast"):
        fit = zoo.fit(model, sampler=sampler, progress=False, **settings)
        seconds = fit.record["seconds"]["warmup"] + fit.record["seconds"]["sampling"]
        draws = {name: fit.posterior[name].to_numpy() for name in (*priors, *PATHS)}
        diverging = round(fit.stats.get("diverging", 0) * CHAINS * DRAWS)
        ours[f"zoo {sampler}"] = figures(list(priors), draws, seconds, diverging)
    gdp = jnp.asarray(fit.problem.context["gdp"].to_numpy())
    for form, in_shocks in FORMS.items():
        run = run_plain(partial(plain_model, priors, in_shocks), gdp)
        peers[f"NumPyro, {form}"] = figures(list(priors), *run)
    best = max(row["ess_per_second"] for row in peers.values())
    return [
        {"sampler": name, **row, "to_best_peer": row["ess_per_second"] / best}
        for name, row in (ours | peers).items()
    ]
