"""The evidence that the worker stores with an interim's result."""

import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given

from adaptive import tasks
from adaptive.actions import interims as actions
from adaptive.engine.inputs import NO, YES
from adaptive.engine.pymc_engine.tally import tally
from adaptive.evidence import forecasting, sensitivity
from adaptive.evidence.counts import count_responses
from adaptive.evidence.tables import evidence_tables
from adaptive.models import Interim
from adaptive.responses import SubjectRow, subject_rows
from adaptive.subject_table import parse_table_file
from hobit import clock
from hobit.audit.actions import WORKER
from tests.adaptive.engine.examples import DESIGN, REFERENCES, any_rows, seeded, subjects
from tests.adaptive.made_up import finish, made_up
from tests.helpers import enroll_many

# The tally is imported from the PyMC engine.
pytestmark = pytest.mark.xdist_group("pymc")
RESPONSES = ["day1", "month1", "month3", "month6"]


@pytest.fixture
def interim(short_burn_in, coordinator, monkeypatch):
    """Of four subjects, whose analysis is made up and whose evidence is not."""
    enroll_many(coordinator, 4)
    answers = [(1, "0000"), (2, "1111"), (2, "11--"), (2, "0D--")]
    rows = [
        SubjectRow(row.study_id, arm, [code.strip("-") for code in codes])
        for row, (arm, codes) in zip(subject_rows(), answers, strict=True)
    ]
    monkeypatch.setattr(actions, "subject_rows", lambda: rows)
    monkeypatch.setattr(tasks, "double_check", lambda *_, **__: made_up())
    monkeypatch.setattr(forecasting, "TRIALS", 40)
    return actions.start_due_interim(by=WORKER)


def run(interim):
    tasks.run_interim(interim.number)
    interim.refresh_from_db()
    return interim.result["evidence"]


def test_the_tables_have_the_counts_worked_by_hand():
    rows = ["1111", "1101", "1100", "0DDD", "0D--", "1---", "11--", "110-", "----"]
    trial = subjects((1, "0000"), *((2, codes) for codes in rows))
    evidence = {"counts": count_responses(trial, DESIGN), "visits": ["Start", "One", "Three", "Six"]}

    outcomes, early, rates, prior, forecast = evidence_tables(made_up().as_json(), evidence, {2: "A", 1: "C"})

    assert [" ".join(row) for row in outcomes.rows] == [
        "A 9 2 1 1 1 1 1 1 1",
        "C 1 0 1 0 0 0 0 0 0",
        "All 10 2 2 1 1 1 1 1 1",
    ]
    assert early.rows[0] == ["Start: yes", "2", "1", "67% (2/3)", "67%", "1"]
    assert early.rows[1] == ["Start: no", "0", "2", "0% (0/2)", "20%", "0"]
    assert early.rows[5] == ["Three: no", "1", "2", "33% (1/3)", "33%", "1"]
    assert rates.rows[0] == ["A", "50% (2/4)", "50%", "25% to 65%"]
    assert prior.note == forecast.note == "Not available. It was not computed when this interim was run."


@seeded
@given(any_rows)
def test_the_counts_are_those_that_the_model_is_given(rows):
    trial = subjects(*rows)
    counts = count_responses(trial, DESIGN)
    given_to_model = tally(trial, 8)
    for index, arm in enumerate(counts["arms"]):
        failures = arm["unfavorable"] + arm["died"] + arm["died_early"]
        assert (arm["favorable"], failures) == (
            given_to_model.successes[index],
            given_to_model.failures[index],
        )
        assert arm["imputed"] == given_to_model.pending[index].sum(axis=1).tolist()
        assert arm["missing"] == arm["enrolled"] - given_to_model.analysed[index]
    for row in counts["early_to_final"]:
        place = (row["visit"], YES if row["is_yes"] else NO)
        assert [row["unfavorable"], row["favorable"]] == given_to_model.transitions[place].tolist()
        assert row["imputed"] == given_to_model.pending.sum(axis=0)[place]


def test_sensitivity_matches_the_reference_and_moves_with_the_prior():
    trial = parse_table_file(REFERENCES / "first-interim.csv", RESPONSES, 8)
    reference = json.loads((REFERENCES / "first-interim.json").read_text())

    as_designed, lower, higher, *others = sensitivity.sensitivity(trial, DESIGN, seed=1)

    expected = reference["arms"][as_designed["best_arm"] - 1]
    assert expected["p_best"] >= max(arm["p_best"] for arm in reference["arms"][1:]) - 0.02
    assert as_designed["p_better"] == pytest.approx(expected["p_better"], abs=0.015)
    assert lower["p_better"] > as_designed["p_better"] > higher["p_better"]
    assert len({row["p_better"] for row in (as_designed, *others)}) == 6
    assert max(row["error"] for row in others) < 0.005

    closed = replace(DESIGN, closed_arms=(as_designed["best_arm"],))
    assert as_designed["best_arm"] not in {
        row["best_arm"] for row in sensitivity.sensitivity(trial, closed, 1)
    }


def test_the_smoothing_alternatives_change_the_prior_that_the_emax_model_reads():
    designs = dict(sensitivity.alternatives(replace(DESIGN, model="emax")))
    assert designs["Less smoothing across arms: InverseGamma(0.1, 0.01)"].off_curve_prior == (0.1, 0.01)


def test_the_worker_stores_evidence_from_the_frozen_data_and_the_page_shows_it(interim, coordinator, browse):
    enroll_many(coordinator, 1)
    assert interim.forecast_plan["start"]["next_interim"] == pytest.approx(13, abs=0.01)
    assert interim.forecast_plan["start"]["arms"] == [1, 2, 2, 2]

    evidence = run(interim)

    assert (interim.status, evidence["gaps"]) == ("published", {})
    assert sum(arm["enrolled"] for arm in evidence["counts"]["arms"]) == 4
    estimates = evidence["forecast"]["estimates"]
    endings = ("early_success", "final_success", "no_success", "futility")
    assert sum(estimates[name] for name in endings) == pytest.approx(1)
    power = estimates["power"]
    assert evidence["forecast"]["errors"]["power"] == pytest.approx(np.sqrt(power * (1 - power) / 39))
    page = browse("statistician").get("/interims/1/").text
    for text in (
        "Imputed from Day 30",
        "100% (1/1)",
        "0.250 to 0.650",
        "Imputation flat",
        "From 40 simulated",
    ):
        assert text in page


def test_an_interim_that_is_run_late_forecasts_from_the_next_scheduled_one(short_burn_in, coordinator):
    enroll_many(coordinator, 2)
    with clock.pretend(clock.now() + timedelta(weeks=3)):
        plan = actions.start_due_interim(by=WORKER).forecast_plan
    assert plan["start"]["next_interim"] == pytest.approx(10, abs=0.01)


@pytest.mark.parametrize(
    ("fault", "error"), [(lambda *_: 1 / 0, "ZeroDivision"), (lambda *_: np.nan, "Value")]
)
def test_a_failure_in_the_evidence_does_not_hold_back_the_vector(fault, error, interim, monkeypatch, browse):
    monkeypatch.setattr(forecasting, "forecast", fault)
    evidence = run(interim)
    assert (interim.status, len(evidence["sensitivity"])) == ("published", 8)
    assert (
        f"Not available. Computing it raised {error}Error." in browse("statistician").get("/interims/1/").text
    )


def test_an_interim_whose_worker_died_twice_finishes_without_the_simulations(interim):
    for _ in range(2):
        actions.begin_attempt(number=1, by=WORKER)
    evidence = run(interim)
    assert (interim.status, set(evidence["gaps"])) == ("published", {"sensitivity", "forecast"})


def test_an_interim_without_stored_evidence_is_counted_from_its_frozen_table(interim, browse):
    finish(interim)
    assert "evidence" not in Interim.objects.get().result
    page = browse("statistician").get("/interims/1/").text
    assert "100% (1/1)" in page
    assert page.count("It was not computed when this interim was run") == 2
