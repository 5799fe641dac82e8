"""Tables with too little in them: no verdict from the prior, and a warning that says why."""

import json
from dataclasses import replace
from io import StringIO

import numpy as np
import pytest
from django.conf import settings
from django.core.management import call_command

from adaptive.actions.interims import finish_interim, start_due_interim
from adaptive.engine import fast, pymc_engine
from adaptive.engine.double_check import DoubleCheck
from adaptive.engine.evidence import can_compare, warnings_about
from adaptive.engine.pymc_engine.sampling import Effort
from adaptive.simulator.question import Question
from adaptive.simulator.trials import run_block
from adaptive.subject_table import parse_table_file
from hobit.audit.actions import WORKER
from randomization.actions.assignment import publish_vector
from tests.adaptive.engine.examples import DESIGN, REFERENCES, STUDY, subjects
from tests.helpers import enroll, enroll_many

pytestmark = pytest.mark.xdist_group("pymc")
NAMES = ["Control", "Low", "High"]
SOUND = [(1, "1111"), (2, "0000")]


@pytest.mark.parametrize(
    ("rows", "final", "is_comparable", "expected"),
    [
        ([(1, "----"), (2, "----")], False, False, ["No subject has any response"]),
        (
            [(2, "1111"), (3, "0000")],
            False,
            False,
            ["no response in control", "arm 1 (Control), there are no"],
        ),
        ([(1, "1111"), (2, "----")], True, False, ["any active arm", "arm 2 (Low), no subject", "arm 3"]),
        (SOUND, False, True, ["arm 3 (High), there are no subjects"]),
        ([*SOUND, (3, "1D--"), (3, "0DDD"), (3, "----")], False, True, ["has died (2 of 3"]),
        ([*SOUND, *[(3, "1111")] * 10], False, True, ["arm 3 (High), all 10 outcomes are favorable"]),
        ([*SOUND, *[(3, "1110")] * 10], False, True, ["arm 3 (High), all 10 outcomes are unfavorable"]),
        ([*SOUND, (3, "11--")], True, True, ["arm 3 (High), no survivor has a final response"]),
        ([(1, "00--"), (2, "11--"), (3, "11--")], True, False, ["every outcome is imputed."]),
        ([(1, "00--"), (1, "0DDD"), (2, "11--"), (3, "1---")], True, False, ["apart from the deaths"]),
        ([(1, "00--"), (2, "11--"), (3, "11--")], False, True, []),
    ],
)
def test_each_kind_of_gap_has_its_warning(rows, final, is_comparable, expected):
    trial = subjects(*rows)

    warnings = warnings_about(trial, NAMES, final=final)

    assert can_compare(trial.arms, trial.responses, final=final) == is_comparable
    for words, warning in zip(expected, warnings, strict=True):
        assert words in warning


@pytest.mark.parametrize("path", sorted(REFERENCES.glob("*.csv")), ids=lambda path: path.stem)
def test_a_sound_table_has_no_warning(path):
    trial = parse_table_file(path, ["day1", "month1", "month3", "month6"], 8)
    names = [arm.name for arm in STUDY.arms]
    assert warnings_about(trial, names, final=path.stem.startswith("final")) == []


@pytest.mark.parametrize("engine", ["fast", pytest.param("pymc", marks=pytest.mark.long)])
@pytest.mark.parametrize(
    ("active", "options", "decision"),
    [(",,,", [], "continue"), ("0,0,0,0", [], "continue"), ("1,1,1,1", ["--final"], "no_success")],
)
def test_with_no_response_in_control_the_command_gives_no_verdict(
    engine, active, options, decision, tmp_path, monkeypatch
):
    monkeypatch.setattr(pymc_engine, "FULL_EFFORT", Effort(batches=1, reruns=0))
    monkeypatch.setattr(fast, "ATTEMPTS", [(1, 16)])
    rows = [f"C{number},1,,,," for number in range(11)]
    rows += [f"A{number},{2 + number % 7},{active}" for number in range(42)]
    path = tmp_path / "trial.csv"
    path.write_text("\n".join(["subject,arm,day1,month1,month3,month6", *rows]))
    output = StringIO()

    call_command("analyze", str(path), "--json", "--engine", engine, *options, stdout=output)

    result = json.loads(output.getvalue())
    assert (result["decision"], result["is_close_call"]) == (decision, False)
    assert [arm["allocation"] for arm in result["arms"]] == pytest.approx([0.2] + [0.8 / 7] * 7)
    assert "cannot be compared" in result["warnings"][0]
    if engine == "fast":
        call_command("analyze", str(path), "--engine", engine, *options, stdout=output)
        assert f"Warning: {result['warnings'][0]}" in output.getvalue()


@pytest.mark.long
def test_an_interim_with_no_response_keeps_the_vector_and_says_why(short_burn_in, coordinator, browse):
    enroll_many(coordinator, 3)
    earlier = [0.2, 0.5, 0.3, 0, 0, 0, 0, 0]
    publish_vector(shares=earlier, source="Earlier", by=WORKER)
    interim = start_due_interim(by=WORKER)
    trial, _ = interim.inputs()
    always_futile = replace(DESIGN, futility_from=0, futility_p_better=1)
    analysis = fast.analyze(trial, always_futile, final=False, seed=1)

    finish_interim(number=1, checked=DoubleCheck(analysis, analysis), by=WORKER)

    interim.refresh_from_db()
    assert interim.decision == "Continue"
    assert enroll(coordinator).target == earlier
    assert [arm["allocation"] for arm in interim.result["arms"]] == earlier
    page = browse("statistician").get("/interims/1/").text
    assert "with the same allocation" in page
    assert "No subject has any response" in page


def test_a_virtual_trial_with_no_response_goes_on_with_its_vector():
    [plan] = Question(scenario="none").plans(settings.HOBIT_STUDY)
    slow = replace(plan, response_weeks=(500, 501, 502, 503))

    outcomes = run_block(slow, 1, 0, 10)

    assert outcomes.interims
    for look in outcomes.interims:
        assert (look.decisions == "continue").all()
        assert np.allclose(look.shares, plan.rule.default_target())
    assert (outcomes.endings.enrolled.sum(axis=1) == 200).all()
