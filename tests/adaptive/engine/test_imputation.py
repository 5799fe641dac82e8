import numpy as np
import pytest
from hypothesis import given
from scipy.stats import betabinom

from adaptive.engine.pymc_engine.imputation import impute
from adaptive.engine.pymc_engine.tally import tally
from adaptive.engine.pymc_engine.thinning import thin
from tests.adaptive.engine.examples import DESIGN, any_rows, seeded, subjects


def imputed(*rows, imputations=4096):
    return impute(tally(subjects(*rows), 8), DESIGN, imputations=imputations, rng=np.random.default_rng(1))


@pytest.mark.parametrize(("responses", "chance"), [("1---", 2 / 3), ("0---", 1 / 3), ("110-", 1 / 3)])
def test_with_no_complete_subject_the_prior_for_the_latest_response_decides(responses, chance):
    assert imputed((2, responses))[:, 1].mean() == pytest.approx(chance, abs=0.005)


def test_pending_subjects_are_beta_binomial_with_what_other_arms_have_taught():
    successes = imputed(*[(1, "0101")] * 3, *[(3, "0100")] * 5, *[(2, "01--")] * 6)[:, 1]

    shares = np.bincount(successes, minlength=7) / len(successes)
    assert shares == pytest.approx(betabinom(6, 2 + 3, 1 + 5).pmf(range(7)), abs=0.005)


def test_arms_share_the_chance_for_one_response_and_not_for_different_ones():
    covariance = np.cov(imputed((1, "1---"), (2, "1---"), (3, "11--")).T)

    assert covariance[0, 1] == pytest.approx(1 / 18, abs=0.005)  # The variance of Beta(2, 1).
    assert covariance[0, 2] == pytest.approx(0, abs=0.005)


@seeded
@given(any_rows)
def test_imputation_changes_no_known_outcome(rows):
    counts = tally(subjects(*rows), 8)

    successes = imputed(*rows, imputations=16)

    assert (successes >= counts.successes).all()
    assert (counts.analysed - successes >= counts.failures).all()


def test_thinning_keeps_means_and_covariances_far_better_than_chance():
    rng = np.random.default_rng(1)
    rows = rng.binomial(10, rng.beta(2, 2, size=(4096, 1)), size=(4096, 8))

    kept = thin(rows, halvings=4, rng=rng)

    assert len(kept) == 256
    # A random sample of this size has standard errors of 0.17 and about 0.45.
    assert kept.mean(axis=0) == pytest.approx(rows.mean(axis=0), abs=0.08)
    assert np.abs(np.cov(kept.T) - np.cov(rows.T)).mean() < 0.2


def test_thinning_gives_every_row_the_same_chance_even_an_outlier():
    rows = np.array([[0], [1], [2], [3], [4], [5], [6], [100]])
    rng = np.random.default_rng(1)

    kept = np.concatenate([thin(rows, halvings=2, rng=rng) for _ in range(1000)])

    assert np.unique(kept, return_counts=True)[1] / 1000 == pytest.approx([0.25] * 8, abs=0.05)
