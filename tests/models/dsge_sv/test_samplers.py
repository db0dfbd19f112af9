import jax
import numpy as np
import pytest
from scipy import stats

import zoo
from zoo.declare.dsge import program
from zoo.declare.dsge.model import Dsge
from zoo.models.dsge_sv import DsgeSv
from zoo.models.dsge_sv.data import FREE_POSTERIOR
from zoo.runs.case import open_case
from zoo.runs.comparison import Comparison
from zoo.sampling.engine import engine_for, on_device

slow, long = pytest.mark.slow, pytest.mark.long

# The smallest economy in which the variance moves both the shocks' size and, through risk, a price.
ENDOWMENT = Dsge(
    variables=["g", "r"],
    shocks={"e": "sigma"},
    equations=["E(g(+1)^(-3) * r) = 1", "log(g) = rho * log(g(-1)) + e"],
    parameters={
        "rho": "Beta(mean=0.5, sd=0.15)",
        "sigma": "Gamma(mean=0.3, sd=0.03)",
        "omega": "Gamma(mean=0.02, sd=0.004)",
    },
    volatility={"scale": "sigma", "persistence": 0.6, "sd": "omega"},
    observables={"growth": "log(g)", "rate": "log(r(-1))"},
    measurement_errors={"rate": 0.15},
)


@pytest.mark.parametrize(
    "sampler",
    [pytest.param("nuts", marks=slow), pytest.param("gibbs", marks=long), pytest.param("fast", marks=long)],
)
def test_the_joint_distribution_is_kept_in_a_small_economy(sampler):
    result = zoo.check(ENDOWMENT, samplers=[sampler])
    assert result.passed, result


@pytest.mark.long
def test_a_variance_step_that_ignores_the_risk_term_fails_the_check(monkeypatch):
    right = program.path_likelihood

    def wrong(system, *rest):
        return right(
            system._replace(on_variance=0 * system.on_variance, on_last_variance=0 * system.on_variance),
            *rest,
        )

    monkeypatch.setattr(program, "path_likelihood", wrong)
    assert not zoo.check(ENDOWMENT, samplers=["gibbs"]).passed


@pytest.mark.long
def test_gibbs_and_nuts_agree_on_a_short_sample(paper_data):
    """The small economy again, since the paper's takes a minute to compile for each sampler."""
    table = open_case(DsgeSv(), "paper", end="1976Q4").tables["data"]
    data = (table[["CGR", "RFR"]] - table[["CGR", "RFR"]].mean()).set_axis(["growth", "rate"], axis=1) / 2
    assert (
        zoo.compare(ENDOWMENT, data, samplers=["gibbs", "nuts"], chains=2, draws=3000, thin=1).agree is True
    )


@pytest.mark.long
def test_the_joint_distribution_is_kept():
    result = zoo.check(DsgeSv())
    assert result.passed, result


@pytest.mark.long
def test_gibbs_and_nuts_agree_on_the_papers_data(paper_data, tmp_path):
    """In folders, so that `zoo resume` can finish an interrupted run."""
    fits = {name: zoo.fit(DsgeSv(), "paper", sampler=name, out=tmp_path / name) for name in ("gibbs", "nuts")}
    record = Comparison(fits).record()
    print(record)
    assert record["agree"] is True


@pytest.mark.long
def test_gibbs_keeps_the_posterior_that_nuts_finds_on_the_papers_data(paper_data):
    """Minutes, where running `gibbs` to convergence takes an hour: start it from independent NUTS draws."""
    model, count = DsgeSv(), 200
    fit = zoo.fit(model, "paper", draws=400)
    before = {name: fit.draws(name, count)[:count] for name in [*model.economy.scope.priors, "volatility"]}
    arrays = on_device(fit.problem.arrays._replace(pilot=fit.pilot))
    engine = engine_for(model, "gibbs", arrays)
    position = {name: before[name] for name in model.economy.scope.priors} | {
        "variance": before["volatility"] ** 2
    }
    states = engine.start(0, count, 0, arrays)._replace(position=position)
    after = jax.tree.map(lambda draws: draws[:, 0], engine.advance(states, 0, arrays, 1, 4)[1].posterior)
    before, after = (np.column_stack([draws[name] for name in before]) for draws in (before, after))
    ranks = stats.rankdata(np.r_[before, after], axis=0) / (2 * count) - 0.5
    scores = [stats.ttest_rel(values[:count], values[count:]).statistic for values in (ranks, ranks**2)]
    print(f"largest |t| of {np.size(scores)}: {np.abs(scores).max():.2f}")
    assert (after != before).mean() > 0.95
    assert np.abs(scores).max() < stats.t.isf(0.005 / np.size(scores), count - 1)


@pytest.mark.long
def test_the_tied_variant_meets_the_published_means_and_levels(paper_data, tmp_path):
    replication = zoo.replicate(DsgeSv(), out=tmp_path)
    print(replication.verdict(), *(target for target in replication.targets if target.met is False), sep="\n")
    wanted = [
        target
        for target in replication.targets
        if target.case == "Table 1" or target.quantity.endswith((": mean", "settles higher"))
    ]
    assert [target.met for target in wanted if target.quantity != "r_Q: mean"] == [True] * (25 + 18 + 5)
    # The exact mean is 0.29 sd below the published one, on the edge of the rule. Another program found it to ±0.006.
    rate = zoo.load(tmp_path / "fits" / "tied").summary("r_Q").iloc[0]
    assert rate["mean"] == pytest.approx(1.756, abs=3 * np.hypot(rate["mcse_mean"], 0.006))
    free = zoo.load(tmp_path / "fits" / "free")
    assert free.converged
    for name, (mean, sd) in FREE_POSTERIOR.items():  # an earlier program of ours gave them
        assert free.summary(name)["mean"].item() == pytest.approx(mean, abs=sd / 2)
    premia = free.table("premium_by_shock")["mean"]
    assert list(premia) == pytest.approx([1.53, 1.97, -0.84, 0.46, -0.05], abs=0.05)
