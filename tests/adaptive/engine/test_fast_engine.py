"""The reference cases are in test_analyze.py, which runs them through the command."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, softmax

from adaptive.engine import fast
from adaptive.engine.fast import compiling, kernel, pairs
from adaptive.engine.fast.kernel import Effort, lane_means, random_seeds
from adaptive.engine.fast.model import model_of
from adaptive.engine.fast.posterior import SQUARES, VALUES, figures_and_errors
from adaptive.engine.results import FIGURES
from adaptive.simulator.trials import FIRST_DRAWS
from adaptive.subject_table import parse_table_file
from tests.adaptive.engine.examples import DESIGN, REFERENCES, subjects
from tests.adaptive.engine.prior_draws import weighted_prior_draws

pytestmark = pytest.mark.xdist_group("pymc")
MODELS = pytest.mark.parametrize("design", [DESIGN, replace(DESIGN, model="emax")], ids=["ndlm", "emax"])


@pytest.fixture(autouse=True)
def fewer_imputations(monkeypatch):
    monkeypatch.setattr(fast, "ATTEMPTS", [(thinning, batches // 8) for thinning, batches in fast.ATTEMPTS])


def finished(successes, failures):
    outcomes = (["1111"] * won + ["0000"] * lost for won, lost in zip(successes, failures, strict=True))
    return subjects((1, "----"), *((arm, codes) for arm, rows in enumerate(outcomes, 1) for codes in rows))


def run(trial, design=DESIGN, seed=1):
    return fast.analyze(trial, design, final=False, seed=seed)


def figure(analysis, name):
    return [value for arm in analysis.arms if (value := getattr(arm, name)) is not None]


def repeated(trial, model, effort, times, scores=None):
    arms = np.stack([trial.arms] * times)
    responses = np.stack([trial.responses] * times)
    scores = None if scores is None else np.stack([scores] * times)
    return lane_means(model, effort, arms, responses, scores, random_seeds(np.random.default_rng(1), times))


@pytest.mark.parametrize(
    "design",
    [DESIGN, pytest.param(replace(DESIGN, model="emax"), marks=pytest.mark.long)],
    ids=["ndlm", "emax"],
)
@pytest.mark.parametrize(
    ("successes", "failures"),
    [
        pytest.param([0] * 8, [0] * 8, id="no response at all"),
        pytest.param([3] * 8, [0] * 8, id="all successes"),
        pytest.param([0] * 8, [6] * 8, id="no successes"),
        pytest.param([0, 0, 0, 3, 0, 3, 0, 0], [3, 0, 0, 3, 0, 0, 0, 0], id="empty arms"),
        pytest.param([4] + [25] * 7, [6] + [0] * 7, id="every active subject succeeds"),
        pytest.param([0] * 7 + [200], [0] * 8, id="one full arm"),
        pytest.param([0, 1] * 4, [1, 0] * 4, id="zigzag"),
        pytest.param([2, 1, 3, 1, 2, 3, 1, 3], [3, 2, 1, 2, 2, 0, 1, 1], id="ordinary"),
        pytest.param([2, 4], [4, 1], id="two arms"),
        pytest.param([1] * 3 + [0] * 23, [1] * 3 + [0] * 23, id="26 arms"),
    ],
)
def test_extremes_pass_and_agree_with_importance_sampling(design, successes, failures):
    if len(successes) != 8:
        design = replace(design, doses=tuple(range(len(successes))))
    log_odds, weights = weighted_prior_draws(np.array(successes), np.array(failures), design)

    analysis = run(finished(successes, failures), design)

    assert analysis.diagnostics.failures(design) == []
    tolerance = 0.005 + 2 * np.sqrt(weights @ weights)
    assert tolerance < 0.04
    assert figure(analysis, "mean") == pytest.approx(weights @ expit(log_odds), abs=tolerance)
    assert figure(analysis, "p_best") == pytest.approx(
        np.bincount(log_odds[:, 1:].argmax(axis=1), weights), abs=tolerance
    )
    assert figure(analysis, "p_better") == pytest.approx(
        weights @ (log_odds[:, 1:] > log_odds[:, :1]), abs=tolerance
    )
    json.dumps(analysis.as_json(), allow_nan=False)


@MODELS
def test_with_no_complete_subject_the_posterior_mixes_over_the_beta_prior(design):
    """Control's two pending subjects both succeed with chance E[p²] = 1/2, and one does with 1/3."""
    expected = 0
    for successes, chance in enumerate((1 / 6, 1 / 3, 1 / 2)):
        only_control = np.eye(8)[0]
        log_odds, weights = weighted_prior_draws(
            successes * only_control, (2 - successes) * only_control, design
        )
        expected += chance * weights @ expit(log_odds)

    assert figure(run(subjects((1, "011-"), (1, "0-1-")), design), "mean") == pytest.approx(
        expected, abs=0.006
    )


@MODELS
def test_with_two_thousand_subjects_the_posterior_is_close_to_the_observed_rates(design):
    wins = np.array([100, 100, 110, 120, 125, 125, 200, 140])

    analysis = run(finished(wins, 250 - wins), design)

    assert analysis.diagnostics.failures(design) == []
    assert (analysis.best_arm, analysis.decision) == (7, "early_success")
    assert figure(analysis, "mean") == pytest.approx(wins / 250, abs=0.02)


def test_an_early_death_is_a_known_failure_that_teaches_the_imputation_nothing():
    pending = [(2, "1---")] * 20
    died, failed = (run(subjects(*pending, *[(1, codes)] * 20)) for codes in ("1D--", "-000"))

    assert died.arms == failed.arms


def test_the_same_seed_gives_the_same_result_and_another_does_not():
    first, other, again = (
        run(subjects((1, "10--"), (2, "1111")), seed=seed) for seed in (2**32 - 1, 0, 2**32 - 1)
    )

    assert first == again
    assert first.arms != other.arms


def test_chains_too_short_to_mix_fail_the_diagnostics(monkeypatch):
    monkeypatch.setattr(fast, "ATTEMPTS", [(1, 8)])
    monkeypatch.setattr(fast, "LONG_CHAINS", Effort(rounds=1, warm_up=0, draws=3))

    assert "R-hat" in run(finished([3] * 8, [0] * 8)).diagnostics.failures(DESIGN)[0]


@pytest.mark.parametrize("case", ["with-deaths", "first-interim"])
def test_one_chain_shifted_by_one_and_a_half_sds_in_one_imputation_fails_the_diagnostics(case, monkeypatch):
    trial = parse_table_file(REFERENCES / f"{case}.csv", ["day1", "month1", "month3", "month6"], 8)
    first_seeds = random_seeds(np.random.default_rng(1), 2)[0]

    def with_one_chain_shifted(model, effort, arms, responses, scores, seeds):
        means = lane_means(model, effort, arms, responses, scores, seeds)
        if np.array_equal(seeds[0], first_seeds):
            chain = means[1, 7]
            variance = chain[SQUARES] - chain[VALUES] ** 2
            chain[VALUES] += 1.5 * np.sqrt(variance)
            chain[SQUARES] = variance + chain[VALUES] ** 2
        return means

    monkeypatch.setattr(pairs, "lane_means", with_one_chain_shifted)
    caught = run(trial)
    monkeypatch.setattr(pairs, "SUSPECT_R_HAT", np.inf)
    by_the_average_alone = run(trial)

    assert "The chains disagree" in caught.diagnostics.failures(DESIGN)[0]
    assert by_the_average_alone.diagnostics.failures(DESIGN) == []
    assert caught.arms == by_the_average_alone.arms


def test_chains_that_only_stuck_for_a_while_are_cleared_and_change_no_estimate(monkeypatch):
    trial = parse_table_file(REFERENCES / "first-interim.csv", ["day1", "month1", "month3", "month6"], 8)

    cleared = run(trial)
    monkeypatch.setattr(pairs, "REPLAYS", ())
    never_replayed = run(trial)

    assert cleared.diagnostics.failures(DESIGN) == []
    assert never_replayed.diagnostics.r_hat > pairs.SUSPECT_R_HAT
    assert cleared.arms == never_replayed.arms


def test_a_subject_in_an_arm_that_the_design_lacks_is_refused_before_compiled_code_sees_it():
    with pytest.raises(ValueError, match="has 8 arms, and a subject is in arm 9"):
        run(subjects((9, "1111")))


@pytest.mark.parametrize("case", sorted(file.stem for file in REFERENCES.glob("*.csv")))
def test_the_simulators_short_chains_are_unbiased_and_know_their_own_error(case):
    trial = parse_table_file(REFERENCES / f"{case}.csv", ["day1", "month1", "month3", "month6"], 8)
    reference = json.loads((REFERENCES / f"{case}.json").read_text())["arms"]

    summary, errors = figures_and_errors(repeated(trial, model_of(DESIGN), FIRST_DRAWS, 500))

    for name in FIGURES:
        estimates = getattr(summary, name)
        assert estimates.mean(axis=0) == pytest.approx(
            [arm[name] for arm in reference if arm[name] is not None], abs=0.007
        )
        assert getattr(errors, name).mean(axis=0) == pytest.approx(estimates.std(axis=0), rel=0.2)


@MODELS
def test_normal_outcomes_agree_with_importance_sampling(design):
    arms = np.array([1, 1, 2, 4, 4, 5, 8, 8])
    scores = np.array([-2.0, 0.5, -1, 1, 3, 0, 2.5, 0.5])
    effects, _ = weighted_prior_draws(0, 0, design)
    sd = np.sqrt(2 * 1.5**2 / np.random.default_rng(2).gamma(2, size=(len(effects), 1)))
    weights = softmax(stats.norm.logpdf(scores, effects[:, arms - 1], sd).sum(axis=1))
    trial = subjects(*((arm, "1111") for arm in arms))

    means = repeated(trial, model_of(design, 1.5), Effort(4, 50, 200), 20, scores)

    summary, _ = figures_and_errors(means.reshape(-1, *means.shape[2:]))
    gains = effects[:, 1:] - effects[:, :1]
    assert summary.mean == pytest.approx(weights @ effects, abs=0.03)
    assert summary.p_better == pytest.approx(weights @ (gains > 0), abs=0.01)
    assert summary.p_phase3 == pytest.approx(
        weights @ stats.norm.cdf(gains / sd * np.sqrt(250) - 1.96), abs=0.01
    )


def test_a_pending_score_is_imputed_from_those_who_finished_after_the_same_early_response():
    trial = subjects(*[(1, "1111"), (1, "0000")] * 100, *[(4, "1---")] * 50, *[(8, "0---")] * 50)
    scores = np.array([2.0, -1.0] * 100 + [99.0] * 100) + np.random.default_rng(1).normal(0, 0.3, 300)

    summary, _ = figures_and_errors(repeated(trial, model_of(DESIGN, 1.5), FIRST_DRAWS, 1, scores)[0])

    assert summary.mean[[0, 3, 7]] == pytest.approx([0.5, 2, -1], abs=0.12)


def test_a_change_to_any_of_the_engines_files_changes_the_key_of_its_compiled_code(tmp_path, monkeypatch):
    assert [cell.cell_contents for cell in kernel._run.py_func.__closure__] == [compiling.source_digest()]
    copy = shutil.copytree(Path(fast.__file__).parent.parent, tmp_path / "engine")
    monkeypatch.setattr(compiling, "__file__", copy / "fast" / "compiling.py")
    before = compiling.source_digest()

    (copy / "fast" / "maths.py").write_text("")

    assert compiling.source_digest() != before
