import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import simpson

from zoo.base.errors import InputError
from zoo.language.priors import parse_prior


@pytest.mark.parametrize(
    "family", ["Normal", "Beta", "Gamma", "LogNormal", "InvGamma1", "InvGamma2", "Uniform", "inv_gamma"]
)
def test_the_density_has_the_stated_mean_and_sd(family):
    prior = parse_prior(f"{family}(mean=0.4, sd=1/10)", "here")
    grid = np.linspace(*prior.quantile(np.array([1e-12, 1 - 1e-12])), 20_001)
    density = np.exp(prior.distribution().log_prob(grid))
    moments = [simpson(density * (grid - 0.4) ** power, x=grid) for power in range(3)]
    np.testing.assert_allclose(moments, [1, 0, 0.01], atol=1e-6)
    assert (prior.mean, prior.sd) == pytest.approx((0.4, 0.1))


def test_an_infinite_sd_means_two_degrees_of_freedom():
    prior = parse_prior("InvGamma1(mean=0.1, sd=inf)", "here")
    twin = parse_prior(f"IG-1(df=2, scale={0.1 / np.pi**0.5})", "here")
    assert prior.quantile(0.3) == pytest.approx(twin.quantile(0.3))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Beta(mean=0.5, sd=0.6)", "sd must be below 0.5"),
        ("Gamma(2, 0.3)", r"Gamma\(mean=..., sd=...\)"),
        ("Gama(mean=1, sd=1)", "Did you mean 'Gamma'"),
        ("Normal(mean=mu, sd=1)", "'mu' is not a number"),
        ("Uniform(lower=1, upper=0)", "lower below upper"),
        ("1/beta - 1", r"\[definitions\]"),
    ],
)
def test_bad_priors(text, message):
    with pytest.raises(InputError, match=f"In the prior of rho.*{message}"):
        parse_prior(text, "the prior of rho")


NUMBERS = st.floats().map(str) | st.text(max_size=5)
FAMILIES = st.sampled_from(["Normal", "Beta", "Gamma", "LogNormal", "IG1", "IG2", "Uniform"])


@given(st.text() | st.builds("{}(mean={}, sd={})".format, FAMILIES, NUMBERS, NUMBERS))
def test_any_text_is_a_prior_or_a_message(text):
    try:
        outcome = parse_prior(text, "here").distribution
    except InputError as error:
        outcome = str(error)
    assert callable(outcome) or outcome.startswith("In here")
