"""Deviations at randomization: an ineligible subject, and an envelope used against the rules."""

from collections.abc import Iterator

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.definitions.values import Values
from monitoring.rules.deviations.found import Found
from monitoring.rules.reads import reading_of
from monitoring.rules.schema import Comparison
from randomization.eligibility import assess

INELIGIBLE = "ineligible"
TWO_ASSIGNMENTS = "two_assignments"
# It tells how full an arm is, which only the unblinded statistician may know.
QUOTA = "quota"


def enrolment_deviations(casebook: Casebook) -> Iterator[Found]:
    assignment, screening = casebook.subject.assignment, casebook.study.screening
    sheet = next(iter(casebook.sheets(screening.visit, screening.form)), None)

    def found(key: str, kind: str, label: str, description: str) -> Found:
        return Found(
            key=key,
            kind=kind,
            label=label,
            description=description,
            occurred_on=casebook.subject.site.date_of(assignment.randomized_at),
            reveals_arm=False,
            is_reported=False,
            visit=screening.visit,
            form=screening.form,
            instance=sheet.record.instance if sheet and sheet.record else None,
        )

    # The facts as they now stand overrule what was known when an envelope was recorded.
    if why := _why_ineligible(sheet) if sheet else assignment.deviations.get(INELIGIBLE):
        yield found(INELIGIBLE, INELIGIBLE, "Randomized although ineligible", why)
    for flag, description in sorted(assignment.deviations.items()):
        if flag not in (INELIGIBLE, QUOTA):
            yield found(f"envelope/{flag}", "envelope", "Envelope procedure not followed", description)
    if assignment.pk and assignment.upheld_by.exclude(superseded=None).exists():
        description = (
            "The patient was assigned twice. One assignment stands, and the other counts for nothing."
        )
        yield found(TWO_ASSIGNMENTS, TWO_ASSIGNMENTS, "Two assignments for one patient", description)


def central_read_deviations(casebook: Casebook, comparisons: list[Comparison]) -> Iterator[Found]:
    """Judges eligibility again, with the central reader's findings in place of the screening form's."""
    screening = casebook.study.screening
    readings = {}
    for comparison in comparisons:
        if comparison.screening_field and (reading := reading_of(casebook, comparison.central_field)):
            readings[comparison.screening_field] = reading
    sheet = next(iter(casebook.sheets(screening.visit, screening.form)), None)
    if sheet is None or not readings:
        return
    as_read = sheet.values | {name: reading.stored for name, reading in readings.items()}
    # What fails by the site's own facts is a deviation already.
    known = _failures_at_randomization(sheet, sheet.values)
    failures = [failure for failure in _failures_at_randomization(sheet, as_read) if failure not in known]
    if not failures:
        return
    central = next(iter(readings.values())).sheet
    yield Found(
        key=f"{INELIGIBLE}/central_read",
        kind=INELIGIBLE,
        label="Ineligible by the central read",
        description=f"By the central read, not eligible at randomization: {'; '.join(failures)}.",
        occurred_on=casebook.subject.site.date_of(casebook.subject.assignment.randomized_at),
        reveals_arm=False,
        is_reported=False,
        visit=central.visit,
        form=central.form.name,
        instance=central.record.instance if central.record else None,
    )


def _why_ineligible(sheet: Sheet) -> str:
    failures = _failures_at_randomization(sheet, sheet.values)
    return f"Not eligible at randomization: {'; '.join(failures)}." if failures else ""


def _failures_at_randomization(sheet: Sheet, values: Values) -> list[str]:
    subject = sheet.casebook.subject
    then = Casebook(subject, catalog=sheet.casebook.catalog, now=subject.assignment.randomized_at)
    return assess(Sheet(then, sheet.visit, sheet.form, values)).failures
