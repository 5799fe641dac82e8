import math

import numpy as np
import pytest
from scipy.signal import lfilter

from adaptive.engine.convergence import effective_draws, r_hat
from adaptive.engine.pymc_engine.libraries import pm


def chains(correlation=0.0, shape=(32, 2, 400)):
    return lfilter([1], [1, -correlation], np.random.default_rng(1).normal(size=shape))


def test_with_one_imputation_both_figures_are_those_of_arviz():
    draws = chains(0.7, (1, 4, 1000))

    assert r_hat(draws) == pytest.approx(pm.stats.rhat(draws[0]), abs=1e-9)
    assert effective_draws(draws) == pytest.approx(pm.stats.ess(draws[0]), rel=0.02)


def test_differences_between_imputations_are_not_taken_for_disagreement():
    draws = chains() + 10 * np.arange(32)[:, None, None]

    assert r_hat(draws) < 1.002
    assert effective_draws(draws) == pytest.approx(draws.size, rel=0.05)


def test_one_stray_chain_among_many_imputations_is_caught():
    draws = chains()
    draws[7, 1] += 3

    assert r_hat(draws) > 1.01


@pytest.mark.parametrize("imputations", [32, 256])
@pytest.mark.parametrize("correlation", [0, 0.5])
def test_one_chain_shifted_by_one_and_a_half_sds_is_caught(imputations, correlation):
    draws = chains(correlation, (imputations, 2, 400))
    assert r_hat(draws) <= 1.01

    draws[7, 1] += 1.5 * draws[7, 1].std()

    assert r_hat(draws) > 1.1


def test_one_stuck_chain_among_many_imputations_is_caught():
    draws = chains(shape=(256, 2, 400))
    draws[7, 1] = 0

    assert r_hat(draws) > 1.1


def test_sound_chains_raise_no_alarm():
    for seed in range(20):
        noise = np.random.default_rng(seed).normal(size=(32, 2, 400))
        assert r_hat(lfilter([1], [1, -0.5], noise)) <= 1.01


def test_chains_that_differ_only_in_spread_are_caught():
    assert r_hat(chains() * np.array([1, 2])[:, None]) > 1.01


def test_chains_that_drift_together_are_caught():
    assert r_hat(chains() + np.linspace(0, 1, 400)) > 1.01


def test_effective_draws_follow_the_theory_of_an_autoregression():
    draws = chains(0.6)

    assert effective_draws(draws) == pytest.approx(draws.size * 0.4 / 1.6, rel=0.1)


@pytest.mark.parametrize("draws", [np.ones((2, 2, 50)), np.full((2, 2, 50), np.nan), chains(0, (2, 2, 3))])
def test_constant_broken_or_too_short_chains_give_no_figures(draws):
    assert math.isnan(r_hat(draws))
    assert math.isnan(effective_draws(draws))
