"""Each model recovers the effects that its data were simulated with."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, log_expit, logit, softmax

from adaptive.engine import fast
from adaptive.engine.inputs import BLANK, Subjects
from adaptive.final import logistic, missing
from adaptive.final.continuous import fit_continuous
from adaptive.final.incidence import fit_incidence
from adaptive.final.logistic import coefficient_draws
from adaptive.final.survival import survival_draws
from tests.adaptive.engine.examples import DESIGN, subjects

pytestmark = pytest.mark.xdist_group("pymc")
RATES = np.array([0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.65])
ARMS = np.repeat(np.arange(1, 9), 500)


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture(autouse=True)
def fewer_imputations(monkeypatch):
    monkeypatch.setattr(fast, "ATTEMPTS", [(1, 32)])
    monkeypatch.setattr(missing, "IMPUTATIONS", 64)


@pytest.fixture
def few_chains(monkeypatch):
    monkeypatch.setattr(logistic, "CHAINS", 2)
    monkeypatch.setattr(logistic, "WARM_UP", 100)
    monkeypatch.setattr(logistic, "DRAWS", 400)
    monkeypatch.setattr(logistic, "MAX_R_HAT", 1.05)
    monkeypatch.setattr(logistic, "MIN_EFFECTIVE_DRAWS", 125)


def rates(*completions):
    return np.array([arm.mean for arm in fast.analyze_mixture(completions, DESIGN, final=True, seed=1).arms])


def test_the_logistic_sampler_matches_a_grid_even_when_the_data_are_separated(rng):
    predictors = np.array([[1, 0]] * 6 + [[1, 1]] * 6, dtype=float)
    outcomes = np.array([1, 0, 0, 1, 0, 1] + [0] * 6)
    grid = np.stack(np.meshgrid(*[np.linspace(-14, 8, 400)] * 2), axis=-1).reshape(-1, 2)
    weights = softmax(
        log_expit(grid @ predictors.T * (2 * outcomes - 1)).sum(axis=1) - (grid**2).sum(axis=1) / 12.5
    )

    draws = coefficient_draws(predictors, outcomes * 1.0, rng)

    assert draws.mean(axis=0) == pytest.approx(weights @ grid, abs=0.05)
    assert draws.std(axis=0) == pytest.approx(np.sqrt(weights @ grid**2 - (weights @ grid) ** 2), rel=0.04)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("DRAWS", 3),
        ("DRAWS", 20),
        ("MAX_R_HAT", 0.9),
        ("MIN_EFFECTIVE_DRAWS", 10**6),
        ("MAX_DIVERGENCES", -1),
    ],
)
def test_the_logistic_sampler_gives_no_draws_from_chains_that_did_not_converge(
    name, value, rng, few_chains, monkeypatch
):
    monkeypatch.setattr(logistic, name, value)

    with pytest.raises(logistic.NotConverged, match="did not converge: R-hat is"):
        coefficient_draws(np.ones((10, 1)), np.arange(10) % 2.0, rng)


def test_logistic_chains_whose_steps_are_too_long_are_run_again_with_shorter_ones(
    rng, few_chains, monkeypatch
):
    data = np.repeat(np.eye(8), 10, axis=0), np.arange(80) % 2.0
    monkeypatch.setattr(logistic, "TARGET_ACCEPT", 0.02)

    assert coefficient_draws(*data, rng).std() == pytest.approx(0.64, rel=0.08)
    monkeypatch.setattr(logistic, "STRETCHES", [1])
    with pytest.raises(logistic.NotConverged, match=r"and [1-9][\d,]* divergences"):
        coefficient_draws(*data, rng)


def test_the_same_seed_gives_the_same_logistic_draws_and_data_of_any_size_share_one_model(few_chains):
    def draws(seed, rows=10, columns=2):
        return coefficient_draws(np.eye(rows, columns), np.arange(rows) % 2.0, np.random.default_rng(seed))

    first = draws(1)
    compilations = logistic._compiled_model.cache_info().misses

    assert draws(1, rows=30, columns=20).shape == (800, 20)
    assert np.array_equal(draws(1), first)
    assert not np.array_equal(draws(2), first)
    assert logistic._compiled_model.cache_info().misses == compilations


@pytest.mark.parametrize(
    ("arms", "events"),
    [
        pytest.param([1, 1, 2, 2], [0, 1, 1, 1], id="an empty arm"),
        pytest.param([2], [1], id="one subject"),
        pytest.param([1, 2, 3] * 10, [0] * 30, id="no events"),
        pytest.param([1, 2, 3] * 10, [0, 1, 0] * 10, id="separated by arm"),
    ],
)
def test_incidence_in_sparse_data_agrees_with_importance_sampling(arms, events, rng):
    arms = np.array(arms)
    events = np.array(events, dtype=bool)
    prior = rng.normal(0, 2.5, (200_000, 4))
    log_odds = prior[:, :3] + prior[:, 3:]
    successes = np.bincount(arms[events] - 1, minlength=3)
    failures = np.bincount(arms[~events] - 1, minlength=3)
    weights = softmax(log_expit(log_odds) @ successes + log_expit(-log_odds) @ failures)

    fit = fit_incidence(arms, events, np.empty((len(arms), 0)), 3, rng)

    shares_below_median = weights @ (expit(log_odds) < [arm.risk.value for arm in fit])
    assert shares_below_median == pytest.approx([0.5] * 3, abs=0.04)
    assert [arm.p_higher for arm in fit[1:]] == pytest.approx(
        weights @ (log_odds[:, 1:] > log_odds[:, :1]), abs=0.03
    )


def test_with_no_known_outcome_the_logistic_draws_are_the_priors(rng):
    draws = coefficient_draws(np.empty((0, 3)), np.empty(0), rng)

    assert draws.mean(axis=0) == pytest.approx([0] * 3, abs=0.1)
    assert draws.std(axis=0) == pytest.approx([2.5] * 3, rel=0.05)


def test_each_imputation_undoes_the_bias_that_its_own_predictor_explains(rng, few_chains):
    """Those who do badly are lost more often, and so complete cases flatter every arm."""
    # Rounded, because subjects with the same predictors are fitted together, which is quicker.
    age = (4 * rng.normal(size=len(ARMS))).round() / 4
    final = (rng.random(len(ARMS)) < expit(logit(RATES)[ARMS - 1] - 1.5 * age)).astype(int)
    truth = final.reshape(8, -1).mean(axis=1)
    noise = rng.integers(2, size=len(ARMS))
    telling = np.where(rng.random(len(ARMS)) < 0.95, final, 1 - final)

    def losing(early, lost):
        return Subjects(
            ARMS, np.column_stack((early, np.where(lost & (rng.random(len(ARMS)) < 0.7), BLANK, final)))
        )

    by_age = losing(noise, age > 0.3)
    by_early = losing(telling, telling == 0)

    for biased in (by_age, by_early):
        assert (rates(missing.complete_cases(biased)) - truth).mean() > 0.06
    assert rates(*missing.by_regression(by_age, age[:, None], 8, rng)) == pytest.approx(truth, abs=0.035)
    assert rates(*missing.by_regression(by_early, age[:, None], 8, rng)) == pytest.approx(truth, abs=0.035)
    assert rates(by_early) == pytest.approx(truth, abs=0.035)


def test_the_sensitivity_analyses_keep_deaths_and_change_only_what_is_missing(rng):
    trial = subjects((1, "1111"), (2, "1D--"), (3, "111-"), (4, "----"), (5, "0000"))

    assert missing.complete_cases(trial) == subjects((1, "1111"), (2, "1D--"), (5, "0000"))
    assert missing.missing_as_unfavourable(trial) == subjects(
        (1, "1111"), (2, "1D--"), (3, "1110"), (4, "---0"), (5, "0000")
    )
    finals = np.array(
        [
            completion.responses[:, -1]
            for completion in missing.by_regression(trial, np.full((5, 1), np.nan), 8, rng)
        ]
    )
    assert [set(column) for column in finals.T] == [{1}, {BLANK}, {0, 1}, {0, 1}, {0}]


def test_the_dose_model_finds_an_effect_only_in_the_subgroup_that_has_one(rng):
    arms = np.repeat(ARMS, 5)
    had_surgery = rng.random(len(arms)) < 0.5
    trial = Subjects(arms, (rng.random(len(arms)) < np.where(had_surgery, RATES[arms - 1], 0.4))[:, None] * 1)

    assert rates(missing.among(trial, had_surgery)) == pytest.approx(RATES, abs=0.045)
    assert rates(missing.among(trial, ~had_surgery)) == pytest.approx([0.4] * 8, abs=0.045)


@pytest.mark.parametrize("model", ["ndlm", "emax"])
@pytest.mark.parametrize("skewed", [False, True])
def test_the_continuous_model_recovers_each_arms_level_and_prefers_the_lowest(model, skewed, rng):
    levels = np.array([30, 28, 26, 24, 15, 22, 24, 27])
    values = (
        np.expm1(rng.normal(np.log1p(levels[ARMS - 1]), 0.5)) if skewed else rng.normal(levels[ARMS - 1], 8)
    )
    values[::5] = np.nan

    arms, diagnostics = fit_continuous(ARMS, values, replace(DESIGN, model=model), skewed=skewed, seed=1)

    assert diagnostics.failures(DESIGN) == []
    assert [arm.level.value for arm in arms] == pytest.approx(levels, rel=0.08)
    assert sum(arm.level.low < level < arm.level.high for arm, level in zip(arms, levels, strict=True)) >= 6
    assert (arms[4].p_best, arms[4].p_better, arms[4].subjects) == pytest.approx((1, 1, 400), abs=0.001)
    if not skewed:
        assert arms[0].level.high - arms[0].level.low == pytest.approx(2 * 1.96 * 8 / 20, rel=0.1)


@pytest.mark.parametrize("values", [[np.nan] * 4, [0, 0, 0, 0], [1, 2, np.nan, np.nan]])
def test_the_continuous_model_declines_data_that_say_nothing(values):
    assert fit_continuous(np.arange(1, 5), np.array(values, dtype=float), DESIGN, skewed=True, seed=1) is None


def test_survival_is_recovered_under_censoring(rng):
    deaths = np.floor(400 * rng.weibull(0.5, 3000))
    lost = rng.integers(0, 400, 3000)

    draws = survival_draws(np.minimum(deaths, lost).astype(int), deaths <= lost, 182, rng)

    days = np.array([30, 91, 182])
    assert draws[:, days].mean(axis=0) == pytest.approx(np.exp(-np.sqrt((days + 1) / 400)), abs=0.02)


def test_without_censoring_survival_has_the_beta_posterior_of_a_proportion(rng):
    at_the_end = survival_draws(np.array([0, 5, 182] + [200] * 7), np.arange(10) < 4, 182, rng)[:, -1]

    assert (at_the_end.mean(), at_the_end.var()) == pytest.approx(
        (7.5 / 11, 7.5 * 3.5 / (11**2 * 12)), rel=0.06
    )


def test_adjusting_removes_a_difference_that_age_made_and_keeps_a_real_one(rng, few_chains):
    """Arm 2's subjects are older. Arm 3 triples the odds."""
    arms = np.repeat([1, 2, 3], 700)
    age = rng.normal(40 + 12 * (arms == 2), 12)
    events = rng.random(len(arms)) < expit(-1 + 0.08 * (age - 40) + np.log(3) * (arms == 3))

    plain, adjusted = (
        fit_incidence(arms, events, covariates, 3, rng)
        for covariates in (np.empty((2100, 0)), age[:, None].round())
    )

    assert [arm.risk.value for arm in plain] == pytest.approx(events.reshape(3, -1).mean(axis=1), abs=0.005)
    assert plain[1].odds_ratio.low > 1.5
    assert adjusted[1].odds_ratio.low < 1 < adjusted[1].odds_ratio.high
    assert 2 < adjusted[2].odds_ratio.low < 3 < adjusted[2].odds_ratio.high and adjusted[2].p_higher == 1
    assert adjusted[1].risk.value == pytest.approx(adjusted[0].risk.value, abs=0.05)
