"""The PDF of one case for the sponsor to file, under the headings of a MedWatch 3500A. It reveals the arm."""

from adverse_events.definition import current_safety
from adverse_events.event_form import answer_of
from adverse_events.models import Case, Clock
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.display.printout import blocks_of
from hobit.accounts.models import User
from hobit.documents.pdf import render_snapshot_pdf
from treatment.fields import SESSION

EVENT_FIELDS = (
    "ae_term",
    "ae_onset_at",
    "ae_aware_at",
    "ae_seriousness",
    "ae_serious_aware_at",
    "ae_grade",
    "ae_outcome",
    "ae_resolved_on",
    "ae_death_date",
)
OTHER_EVENT_FIELDS = ("ae_term", "ae_onset_at")
# These are left out of the report when they are blank.
ONLY_IF_GIVEN = ("ae_serious_aware_at", "ae_death_date")
ASSESSMENT_FIELDS = ("ae_relation", "ae_expected", "ae_action", "ae_treatment")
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
    return render_snapshot_pdf("reports/safety_report_pdf.html", lambda: _contents(case, reader))


def _contents(case: Case, reader: User) -> dict[str, object]:
    # The case is read again so that it comes from the same snapshot as the rest.
    case = Case.objects.select_related("subject__site", "record__submitted_by").get(pk=case.pk)
    safety = current_safety()
    subject = case.subject
    casebook = Casebook(subject, submitted_only=True)
    event = casebook.sheet_of(case.record)
    sessions = [
        sheet
        for sheet in casebook.sheets_with("session_number")
        if sheet.form.name == SESSION and sheet.value("session_started_at")
    ]
    history = []
    for form in safety.history_forms:
        for visit in casebook.study.visits:
            for sheet in casebook.sheets(visit.name, form):
                history.append((visit.label, sheet, blocks_of(sheet, reader=reader)))
    patient = []
    for name in safety.patient_fields:
        if sheets := casebook.sheets_with(name):
            patient.append(answer_of(sheets[0], name))
    _, narrative = answer_of(event, "ae_narrative")
    other_events = [sheet for sheet in casebook.sheets_with("ae_term") if sheet.record != case.record]
    earlier_reports = case.steps.filter(name="file").count()
    if case.filing == "filed":
        earlier_reports -= 1  # The latest filing is this report itself.
    return {
        "case": case,
        "subject": subject,
        "site": subject.site,
        "casebook": casebook,
        "patient": patient,
        "event": _answers(event, EVENT_FIELDS),
        "assessment": _answers(event, ASSESSMENT_FIELDS),
        "narrative": narrative,
        "other_events": [_answers(sheet, OTHER_EVENT_FIELDS) for sheet in other_events],
        "device": safety.device,
        "arm": casebook.study.arm(subject.assignment.arm),
        "sessions": [_answers(sheet, SESSION_FIELDS) for sheet in sessions],
        "history": history,
        "steps": case.steps.filter(name__in=["rule", "arbitrate", "decide", "expose", "file"]),
        "earlier_reports": earlier_reports,
        "deadline": case.clocks.filter(kind=Clock.Kind.FILING, is_void=False).last(),
    }


def _answers(sheet: Sheet, names: tuple[str, ...]) -> list[tuple[str, str]]:
    """Return the label and the answer of each of these fields that the form has."""
    answers = []
    for name in names:
        if name not in sheet.form.by_name:
            continue
        if name in sheet.values or name not in ONLY_IF_GIVEN:
            answers.append(answer_of(sheet, name))
    return answers
