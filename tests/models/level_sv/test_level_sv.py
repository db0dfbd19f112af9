import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from zoo.base.errors import InputError
from zoo.families.level_variance.posterior import Coordinates
from zoo.models.level_sv import LevelSv, program
from zoo.program import log_densities

VALUES = np.array([0.3, -1.2, 0.0, np.nan, 2.5, -0.4, 0.9, -2.1, 0.1, 0.6])
SITES = {"mean": 0.1, "sigma": 1.2, "rho_sigma": 0.7, "phi_sigma": 0.3, "variance": np.linspace(0.05, 2, 10)}


def prepared(values=VALUES):
    return LevelSv().prepare(
        {"data": pd.DataFrame({"y": values}, pd.period_range("2000Q1", periods=10, freq="Q"))}
    )


@pytest.mark.smoke
def test_the_density_uses_todays_variance():
    arrays, variance = prepared().arrays, SITES["variance"]
    found = jax.jit(lambda sites: log_densities(LevelSv().program, arrays, sites))(SITES)
    standard = (VALUES - np.nanmean(VALUES)) / np.nanstd(VALUES, ddof=1)
    assert found["observations"] == pytest.approx(np.nansum(stats.norm.logpdf(standard, 0.1, variance**0.5)))
    expected = stats.norm.logpdf(variance, 0.3 * 1.44 + 0.7 * np.r_[1.44, variance[:-1]], 0.3).sum()
    assert found["variance"] == pytest.approx(expected)


@pytest.mark.parametrize("unit", [1e-7, 1e3])
def test_units_do_not_matter(unit):
    one, other = prepared().arrays, prepared(unit * VALUES).arrays
    np.testing.assert_allclose(one.observed["observations"], other.observed["observations"])
    before, after = LevelSv().results(SITES, one), LevelSv().results(SITES, other)
    for name, power in {"mean": 1, "sigma": 1, "rho_sigma": 0, "phi_sigma": 2, "volatility": 1}.items():
        np.testing.assert_allclose(after[name], before[name] * unit**power)


@pytest.mark.parametrize("coordinates", [Coordinates(0.0), Coordinates(1.0), Coordinates(innovations=True)])
def test_coordinates_invert_and_have_their_jacobian(coordinates):
    posterior = program.posterior(LevelSv().priors.parsed())

    def flat(free):
        return jax.numpy.hstack(list(posterior.constrain(free, coordinates)[0].values()))

    @jax.jit
    def there_and_back(sites):
        free = posterior.unconstrain(sites, coordinates)
        return flat(free), jax.jacfwd(flat)(free), posterior.constrain(free, coordinates)[1]

    values, jacobian, log_jacobian = there_and_back(SITES)
    np.testing.assert_allclose(values, np.hstack(list(SITES.values())))
    assert log_jacobian == pytest.approx(np.linalg.slogdet(jacobian)[1])


def test_bad_input():
    with pytest.raises(InputError, match=r"'priors.sigma': the prior must lie between 0"):
        LevelSv(priors={"sigma": "Normal(mean=1, sd=1)"})
    with pytest.raises(InputError, match="constant"):
        prepared(np.ones(10))


@pytest.mark.slow
def test_the_joint_distribution_is_kept():
    result = zoo.check(LevelSv(), replicates=1000)
    assert result.passed, result


@pytest.mark.slow
def test_a_planted_bug_fails_the_check(monkeypatch):
    right = program._path_likelihood

    def wrong(parameters, path, arrays):
        likelihood = right(parameters, path, arrays)
        return likelihood._replace(inputs=(2 * likelihood.inputs[0], likelihood.inputs[1]))

    monkeypatch.setattr(program, "_path_likelihood", wrong)
    assert not zoo.check(LevelSv(), samplers=["gibbs"], replicates=1000).passed


@pytest.mark.long
def test_the_samplers_agree_on_excess_returns(paper_data):
    assert zoo.compare(LevelSv(), "paper").record()["agree"] is True
