"""The final report's verdict, for a trial that was or was not stopped on an interim's advice."""

import json
import zlib
from dataclasses import replace
from datetime import timedelta

import pytest

from adaptive.models import DECISIONS
from hobit.audit.actions import WORKER
from hobit.documents.pdf import render_pdf
from randomization.actions.enrollment import set_enrollment
from randomization.arm_status import ArmChange
from randomization.models import EnrollmentState, EnrolmentChange
from reports.cut import Cut, CutInterim
from reports.documents.breakdown import Breakdown
from reports.documents.document import Document
from reports.documents.final.first_page import first_page
from reports.documents.final.fits import PRIMARY, Fit, primary_fits
from reports.documents.final.missing_outcomes import missing_outcomes
from reports.documents.final.primary import primary_result
from reports.documents.sections import interims
from reports.documents.stopping import stopping_interim
from reports.selectors.data_cut import take_cut
from tests.helpers import pdf_pages
from tests.reports.small_trial import NOW


def result_of(decision, p_better=0.95, best_arm=4):
    """Each effect tells its arm: arm 4 has the risk difference 0.04, and the ratios 1.4 and 2.4."""

    def interval(estimate):
        return {"estimate": estimate, "lower": estimate - 0.25, "upper": estimate + 0.25}

    contrasts = [
        {
            "arm": arm,
            "risk_difference": interval(arm / 100),
            "risk_ratio": interval(1 + arm / 10),
            "odds_ratio": interval(2 + arm / 10),
        }
        for arm in range(2, 9)
    ]
    figures = {"enrolled": 1, "mean": 0.5, "sd": 0.1, "p_best": 0.1, "p_better": p_better, "p_phase3": 0.6}
    return {
        "best_arm": best_arm,
        "decision": decision,
        "arms": [{"arm": arm, **figures} for arm in range(1, 9)],
        "is_close_call": False,
        "contrasts": contrasts,
        "diagnostics": {"r_hat": 1, "effective_draws": 9000, "divergences": 0},
        "second_engine": {"largest_gap": 0.001},
    }


def closed(cut, before, after=()):
    """Enrollment closed between the scheduled interims `before` and the unscheduled ones `after`."""
    finished = []
    for number, decision in enumerate([*before, *after], start=1):
        at = NOW + timedelta(days=number)
        is_scheduled = number <= len(before)
        result = result_of(decision) if decision else None
        advice = DECISIONS.get(decision, "")
        finished.append(CutInterim(number, at, 6, is_scheduled, "", advice, False, cut.design, result, at))
    closed_at = NOW + timedelta(days=len(before), hours=1)
    return replace(cut, enrolment="closed", enrollment_closed_at=closed_at, interims=finished)


@pytest.mark.parametrize(
    ("before", "after", "changes", "number"),
    [
        (["continue", "early_success"], [], {}, 2),
        (["early_success", None], ["continue"], {}, 1),
        (["futility"], ["early_success"], {}, 1),
        (["early_success", "continue"], [], {}, None),
        (["continue"], ["early_success"], {}, None),
        (["early_success"], [], {"max_subjects": 6}, None),
        (["early_success"], [], {"enrolment": "paused", "enrollment_closed_at": None}, None),
        (["early_success"], [], {"enrolment": "paused", "enrollment_closed_at": None, "is_locked": True}, 1),
    ],
)
def test_only_the_advice_that_stood_when_enrollment_ended_stops_a_trial(cut, before, after, changes, number):
    interim = stopping_interim(replace(closed(cut, before, after), **changes))
    assert (interim and interim.number) == number


def test_a_stored_cut_without_the_times_still_reads_and_shows_the_stop(cut):
    stored = json.loads(zlib.decompress(closed(cut, ["early_success"], ["continue"]).packed()))
    del stored["enrollment_closed_at"]
    for interim in stored["interims"]:
        del interim["finished_at"]

    old = Cut.unpacked(zlib.compress(json.dumps(stored).encode()))

    assert stopping_interim(old).number == 1


def test_a_cut_holds_when_enrollment_was_closed(user):
    set_enrollment(site=None, state=EnrollmentState.CLOSED, reason="Advised", by=user("project_manager"))
    assert take_cut(WORKER).enrollment_closed_at == EnrolmentChange.objects.get().changed_at


@pytest.mark.parametrize(
    ("advice", "decision", "start", "beside"),
    [
        ("early_success", "no_success", "Success. The trial was stopped for early success", "is 0.812"),
        ("early_success", None, "Success. The trial was stopped for early success", "failed its checks"),
        ("futility", "success", "No success. The trial was stopped for futility", "posterior meets"),
        ("continue", "no_success", "No success. The arm most likely", "is 0.812"),
    ],
)
def test_a_stop_decides_the_verdict_and_the_posterior_is_beside_it(cut, advice, decision, start, beside):
    fit = Fit(decision and result_of(decision, 0.812))
    stopped = replace(closed(cut, [advice]), is_locked=True)

    headline = first_page(Breakdown.by_name(stopped), fit).blocks[0].text

    assert headline.startswith(start)
    assert beside in headline


def page_one(cut, fit):
    return str(first_page(Breakdown.by_name(cut), fit).blocks)


@pytest.mark.parametrize(
    ("advice", "decision", "is_selected"),
    [
        ("early_success", "no_success", True),
        ("continue", "success", True),
        ("continue", "no_success", False),
        ("futility", "success", False),
    ],
)
def test_only_a_success_selects_an_arm_and_page_one_has_its_effect(cut, advice, decision, is_selected):
    text = page_one(replace(closed(cut, [advice]), is_locked=True), Fit(result_of(decision)))

    assert ("The arm selected for phase III is NBH." in text) is is_selected
    assert ("No arm is selected" in text) is not is_selected
    assert ("in the selected arm" in text) is is_selected
    assert "'+4.0', '95% credible: −21.0 to +29.0'" in text
    assert "'Odds ratio', '2.40', '95% credible: 2.15 to 2.65'" in text
    assert "Death: 0/2 (0%) in that arm and 1/3 (33%) in control" in text
    assert "Provisional" not in text


def test_after_an_early_success_the_final_analysis_picks_the_arm_and_names_the_interims(cut):
    text = page_one(closed(cut, ["early_success"]), Fit(result_of("success", 0.91, best_arm=8)))

    assert "The best arm was then NBH" in text
    assert "That is not the interim's arm" in text
    assert "The arm selected for phase III is 2.5 ATA + NBH." in text
    assert "'+8.0'" in text
    assert "Provisional" in text


def test_an_early_success_whose_arm_was_then_dropped_says_so_and_when(cut):
    changes = [
        ArmChange(4, "suspended", NOW - timedelta(days=220)),
        ArmChange(4, "dropped", NOW),
    ]
    stopped = replace(closed(cut, ["early_success"]), arm_changes=changes)
    stopped_at = NOW - timedelta(days=221)
    interim = replace(stopped.interims[0], cut_at=stopped_at, finished_at=stopped_at)
    stopped = replace(stopped, enrollment_closed_at=stopped_at, interims=[interim])
    fit = Fit(result_of("no_success", best_arm=8))

    text = page_one(stopped, fit)
    *_, orders = primary_result(Breakdown.by_name(stopped), fit).blocks

    assert "That arm has since been closed, so it cannot be selected." in text
    assert "Success. The trial was stopped" in text
    assert "No arm is selected" in text
    assert "phase III is 2.5 ATA + NBH." in page_one(stopped, Fit(result_of("success", best_arm=8)))
    assert "NBH was suspended on 25 Apr 2025, then dropped on 1 Dec 2025." in text
    assert [line.cells for line in orders.lines] == [
        ["NBH", "Suspended", "25 Apr 2025", "1", "4"],
        ["NBH", "Dropped", "1 Dec 2025", "2", "6"],
    ]


def test_with_every_arm_closed_there_is_no_best_arm(cut):
    dropped = replace(cut, arm_changes=[ArmChange(arm, "dropped", NOW) for arm in range(2, 9)])
    fit = Fit(result_of("no_success", best_arm=None) | {"is_comparable": False})

    text = page_one(dropped, fit)

    assert "No verdict. No arm that is still open can be compared with control." in text
    assert "most likely to be best is" not in text
    assert " (best)" not in str(primary_result(Breakdown.by_name(dropped), fit).blocks)
    assert missing_outcomes(Breakdown.by_name(dropped), {PRIMARY: fit}).blocks


def test_with_no_outcome_there_is_no_verdict_and_no_figure_from_the_prior(cut):
    waiting = replace(cut, assigned=[replace(row, responses=("1", "", "", "")) for row in cut.assigned])

    fits = primary_fits(waiting)

    assert list(fits) == [PRIMARY]
    assert "No verdict. There are no outcomes" in page_one(waiting, fits[PRIMARY])
    texts = [block.text for block in primary_result(Breakdown.by_name(waiting), fits[PRIMARY]).blocks]
    assert "too few outcomes" in texts[0]
    assert texts[1].startswith("Warning: No subject has a final response")


def test_page_one_tells_of_a_boundary_that_did_not_stop_the_trial(cut):
    text = page_one(closed(cut, ["early_success", "continue"]), Fit(result_of("no_success")))

    assert "No success." in text
    assert "Interim 1, at 6 subjects, advised: early success. The trial was not stopped on that" in text


@pytest.mark.long
def test_the_first_page_has_the_verdict_and_its_rule_and_no_page_contradicts_it(cut):
    breakdown = Breakdown.by_name(closed(cut, ["early_success"]))
    fit = Fit(result_of("no_success", 0.812))
    sections = [primary_result(breakdown, fit), missing_outcomes(breakdown, {PRIMARY: fit})]
    document = Document("Final analysis", "", "", sections, first_page(breakdown, fit))
    context = {"document": document, "cut_at": cut.at}

    pages = [" ".join(page.split()) for page in pdf_pages(render_pdf("reports/report_pdf.html", context))]

    assert "Success. The trial was stopped for early success" in pages[0]
    assert "The rule: a trial that was stopped for early success is a success" in pages[0]
    assert "No success" not in " ".join(pages)


def test_the_board_is_told_of_a_stop_and_of_an_interim_that_could_not_compare(cut):
    stopped = interims.advice(Breakdown.by_code(closed(cut, ["futility"])))
    assert "was stopped for futility" in stopped
    assert "goes on" not in stopped

    empty = closed(cut, ["continue"])
    empty.interims[0].result["is_comparable"] = False
    advice = interims.advice(Breakdown.by_code(empty))
    assert "cannot be compared" in advice
    assert "most likely" not in advice


def test_the_early_success_of_an_arm_that_closed_before_enrollment_did_decides_nothing(cut):
    dropped = [ArmChange(4, "dropped", NOW + timedelta(days=1, minutes=30))]
    ended = replace(closed(cut, ["early_success"]), arm_changes=dropped)

    text = page_one(ended, Fit(result_of("no_success", best_arm=8)))

    assert "No success." in text
    assert "The trial was not stopped on that advice" in text
    assert stopping_interim(replace(closed(cut, ["futility"]), arm_changes=dropped)).number == 1


@pytest.mark.parametrize(
    ("closed_then", "closed_now", "remark"),
    [
        ([], [4, 5], ", but its best arm has since been closed"),
        ([], [5], ", but an arm has since been closed"),
        ([5], [], ", but an arm has since been resumed"),
        ([5], [5], ""),
    ],
)
def test_the_advice_says_when_the_closed_arms_have_changed_since(cut, closed_then, closed_now, remark):
    stopped = closed(replace(cut, design=cut.design | {"closed_arms": closed_then}), ["futility"])
    changed = replace(stopped, arm_changes=[ArmChange(arm, "suspended", NOW) for arm in closed_now])

    assert f"Interim 1 advises: futility{remark}. " in interims.advice(Breakdown.by_code(changed))
