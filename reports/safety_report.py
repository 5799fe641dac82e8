"""One case for the sponsor to file, under the headings of a MedWatch 3500A. It reveals the arm."""

from adverse_events.definition import current_safety
from adverse_events.event_form import answer_of
from adverse_events.models import Case, Clock
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.display.printout import blocks_of
from hobit.accounts.models import User
from hobit.documents.pdf import render_snapshot_pdf
from treatment.fields import SESSION

EVENT = (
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
ONLY_IF_GIVEN = ("ae_serious_aware_at", "ae_death_date")
ASSESSMENT = ("ae_relation", "ae_expected", "ae_action", "ae_treatment")
TREATMENT = (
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
    case = Case.objects.select_related("subject__site", "record__submitted_by").get(pk=case.pk)
    safety, subject = current_safety(), case.subject
    casebook = Casebook(subject, submitted_only=True)
    event = casebook.sheet_of(case.record)
    sessions = [
        each
        for each in casebook.sheets_with("session_number")
        if each.form.name == SESSION and each.value("session_started_at")
    ]
    history = [
        (visit.label, sheet, blocks_of(sheet, reader=reader))
        for form in safety.history_forms
        for visit in casebook.study.visits
        for sheet in casebook.sheets(visit.name, form)
    ]
    return {
        "case": case,
        "subject": subject,
        "site": subject.site,
        "casebook": casebook,
        "patient": [
            answer_of(sheet, name)
            for name in safety.patient_fields
            for sheet in casebook.sheets_with(name)[:1]
        ],
        "event": _answers(event, EVENT),
        "assessment": _answers(event, ASSESSMENT),
        "narrative": answer_of(event, "ae_narrative")[1],
        "other_events": [
            _answers(each, EVENT[:2])
            for each in casebook.sheets_with("ae_term")
            if each.record != case.record
        ],
        "device": safety.device,
        "arm": casebook.study.arm(subject.assignment.arm),
        "sessions": [_answers(each, TREATMENT) for each in sessions],
        "history": history,
        "steps": case.steps.filter(name__in=["rule", "arbitrate", "decide", "expose", "file"]),
        "earlier_reports": case.steps.filter(name="file").count() - (case.filing == "filed"),
        "deadline": case.clocks.filter(kind=Clock.Kind.FILING, is_void=False).last(),
    }


def _answers(sheet: Sheet, names: tuple[str, ...]) -> list[tuple[str, str]]:
    fields = [sheet.form.by_name[name] for name in names if name in sheet.form.by_name]
    return [
        answer_of(sheet, field.name)
        for field in fields
        if field.name in sheet.values or field.name not in ONLY_IF_GIVEN
    ]
