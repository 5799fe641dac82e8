"""The PDF of one case for the sponsor to file, and what it still lacks. Both reveal the arm."""

from adverse_events.definition import current_safety
from adverse_events.event_form import answer_of
from adverse_events.models import Case
from adverse_events.selectors.deadlines import SPONSORS_KINDS
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.display.printout import blocks_of
from hobit.accounts.models import User
from hobit.documents.pdf import render_snapshot_pdf
from reports.safety_report.event_items import EventItems
from reports.safety_report.from_files import type_of_report
from reports.safety_report.items import missing_from
from reports.safety_report.review import sponsors_time
from treatment.fields import SESSION

OTHER_EVENT_FIELDS = ("ae_term", "ae_onset_at")
SESSION_FIELDS = (
    "session_number",
    "session_started_at",
    "session_ended_at",
    "session_pressure",
    "session_dive_minutes",
    "session_nbh_minutes",
    "session_chamber",
)


def render_safety_report(case: Case, reader: User) -> bytes:
    return render_snapshot_pdf("reports/safety_report/event.html", lambda: _contents(case, reader))


def missing_items(case: Case) -> list[str]:
    """Return sentences that say what the case's report lacks, and who can supply it.

    They can reveal the arm, so show them only to someone who may see the report.
    """
    return missing_from(EventItems(case).parts())


def _contents(case: Case, reader: User) -> dict[str, object]:
    # The case is read again so that it comes from the same snapshot as the rest.
    case = Case.objects.select_related("subject__site", "record__submitted_by").get(pk=case.pk)
    items = EventItems(case)
    subject = case.subject
    casebook = items.casebook
    sessions = [
        sheet
        for sheet in casebook.sheets_with("session_number")
        if sheet.form.name == SESSION and sheet.value("session_started_at")
    ]
    other_events = [sheet for sheet in casebook.sheets_with("ae_term") if sheet.record != case.record]
    steps = case.steps.filter(name__in=["rule", "arbitrate", "decide", "expose", "file", "refile"])
    return {
        "number": case.code,
        "type_of_report": type_of_report(items.earlier_reports),
        "site": subject.site,
        "now": casebook.now,
        "parts": items.parts(),
        "case": case,
        "subject": subject,
        "casebook": casebook,
        "other_events": [_answers(sheet, OTHER_EVENT_FIELDS) for sheet in other_events],
        "arm": casebook.study.arm(subject.assignment.arm),
        "sessions": [_answers(sheet, SESSION_FIELDS) for sheet in sessions],
        "appendix": _appendix(casebook, reader),
        "steps": [(sponsors_time(step.at), step) for step in steps],
        "deadline": case.clocks.filter(kind__in=SPONSORS_KINDS, is_void=False).last(),
    }


def _appendix(casebook: Casebook, reader: User) -> list[tuple[str, Sheet, object]]:
    """Return each submitted form of tests, history or concomitant products, with its visit and layout."""
    appendix: list[tuple[str, Sheet, object]] = []
    for form in current_safety().history_forms:
        for visit in casebook.study.visits:
            for sheet in casebook.sheets(visit.name, form):
                appendix.append((visit.label, sheet, blocks_of(sheet, reader=reader)))
    return appendix


def _answers(sheet: Sheet, names: tuple[str, ...]) -> list[tuple[str, str]]:
    """Return the label and the answer of each of these fields that the form has."""
    return [answer_of(sheet, name) for name in names if name in sheet.form.by_name]
