from dataclasses import replace

import numpy as np
import pytest

from adaptive.engine import fast, pymc_engine
from adaptive.engine.double_check import DoubleCheck, analyze_with
from adaptive.engine.inputs import BLANK, DEAD, Subjects
from adaptive.subject_table import parse_table_file
from tests.adaptive.engine.examples import DESIGN, REFERENCES

pytestmark = pytest.mark.xdist_group("pymc")
TRIAL = parse_table_file(REFERENCES / "with-deaths.csv", ["day1", "month1", "month3", "month6"], 8)
DEATHS_IGNORED = Subjects(TRIAL.arms, np.where(TRIAL.responses == DEAD, BLANK, TRIAL.responses))


def run(engine, trial=TRIAL, design=DESIGN):
    return engine.analyze(trial, design, final=False, seed=3)


@pytest.fixture(scope="module")
def sound():
    return DoubleCheck(run(pymc_engine), run(fast))


def test_the_engines_agree(sound):
    assert sound.failures(DESIGN) == []
    assert sound.as_json()["second_engine"]["largest_gap"] < 0.01


@pytest.mark.parametrize(
    ("trial", "changes"),
    [
        pytest.param(DEATHS_IGNORED, {}, id="deaths read as pending"),
        pytest.param(Subjects(TRIAL.arms[1:], TRIAL.responses[1:]), {}, id="a subject dropped"),
        pytest.param(
            TRIAL, {"prior_after_early_yes": (1, 2), "prior_after_early_no": (2, 1)}, id="priors swapped"
        ),
        pytest.param(TRIAL, {"control_sd": 0.75**2}, id="a variance taken for an SD"),
        pytest.param(TRIAL, {"drift_scale": 2}, id="a scale taken for a rate"),
        pytest.param(TRIAL, {"doses": tuple(range(8))}, id="the doses' spacing ignored"),
        pytest.param(TRIAL, {"phase3_per_arm": 250}, id="phase III halved"),
    ],
)
def test_a_likely_mistake_in_the_fast_engine_is_caught(sound, trial, changes):
    (failure,) = DoubleCheck(sound.first, run(fast, trial, replace(DESIGN, **changes))).failures(DESIGN)

    assert failure.startswith("The two engines disagree")


@pytest.mark.long
def test_a_mistake_in_the_pymc_engines_counting_is_caught(sound, monkeypatch):
    count = pymc_engine.tally
    monkeypatch.setattr(pymc_engine, "tally", lambda _, arm_count: count(DEATHS_IGNORED, arm_count))

    assert "p_better" in DoubleCheck(run(pymc_engine), sound.second).disputed


def test_the_second_engines_diagnostics_count_too(sound):
    stuck = replace(sound.second, diagnostics=replace(sound.second.diagnostics, r_hat=1.2))

    assert DoubleCheck(sound.first, stuck).failures(DESIGN)[0].startswith("In the second engine: The chains")


def test_an_error_that_is_not_a_number_excuses_nothing(sound):
    unknown = replace(sound.first, errors=sound.first.errors | {"sd": [float("nan")] * 8})

    assert DoubleCheck(unknown, sound.second).disputed == ["sd"]


def test_engines_that_agree_on_the_figures_but_not_on_the_decision_make_a_close_call(sound):
    assert not sound.as_json()["is_close_call"]
    assert DoubleCheck(sound.first, replace(sound.second, decision="futility")).as_json()["is_close_call"]


def test_a_probability_on_its_threshold_gets_more_draws_and_is_flagged_if_it_stays_there(sound):
    usual = sound.second
    p_better = usual.arms[usual.best_arm - 1].p_better

    def with_threshold(at):
        design = replace(DESIGN, early_success_from=1, early_success_p_better=at)
        return analyze_with("fast", TRIAL, design, final=False, seed=3)

    on_it = with_threshold(p_better)
    clear_of_it = with_threshold(p_better + 0.02)

    assert (on_it.is_close_call, on_it.diagnostics.draws) == (True, 4 * usual.diagnostics.draws)
    assert (clear_of_it.is_close_call, clear_of_it.diagnostics.draws) == (False, usual.diagnostics.draws)
