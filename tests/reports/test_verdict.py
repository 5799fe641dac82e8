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
from randomization.models import EnrollmentState, EnrolmentChange
from reports.cut import Cut, CutInterim
from reports.documents.breakdown import Breakdown
from reports.documents.document import Document
from reports.documents.sections import final, interims
from reports.documents.stopping import stopping_interim
from reports.selectors.data_cut import take_cut
from tests.helpers import pdf_pages
from tests.reports.small_trial import NOW


def result_of(decision, p_better=0.95):
    figures = {"enrolled": 1, "mean": 0.5, "sd": 0.1, "p_best": 0.1, "p_better": p_better, "p_phase3": 0.6}
    return {
        "best_arm": 4,
        "decision": decision,
        "arms": [{"arm": arm, **figures} for arm in range(1, 9)],
        "is_close_call": False,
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
    fit = final.Fit(decision and result_of(decision, 0.812))
    stopped = replace(closed(cut, [advice]), is_locked=True)

    headline = final.result(Breakdown.by_name(stopped), {final.PRIMARY: fit}).blocks[0].text

    assert headline.startswith(start)
    assert beside in headline


@pytest.mark.long
def test_the_first_page_has_the_verdict_and_its_rule_and_no_page_contradicts_it(cut):
    breakdown = Breakdown.by_name(closed(cut, ["early_success"]))
    fits = {final.PRIMARY: final.Fit(result_of("no_success", 0.812))}
    sections = [final.result(breakdown, fits), final.missing_outcomes(breakdown, fits)]
    context = {"document": Document("Final analysis", "", "", sections), "cut_at": cut.at}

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
