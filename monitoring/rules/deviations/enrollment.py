"""Deviations at randomization: an ineligible subject, and an envelope used against the rules."""

from collections.abc import Iterator

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.definitions.values import Values
from monitoring.rules.deviations.detected import DetectedDeviation
from monitoring.rules.reads import reading_of
from monitoring.rules.schema import Comparison
from randomization.actions.envelopes import standing_deviations
from randomization.eligibility import assess

INELIGIBLE = "ineligible"
TWO_ASSIGNMENTS = "two_assignments"
# It tells how full an arm is, which only the unblinded statistician may know.
QUOTA = "quota"


def enrollment_deviations(casebook: Casebook) -> Iterator[DetectedDeviation]:
    """Yield the deviations of the randomization itself: ineligibility, envelopes and double assignment."""
    assignment = casebook.subject.assignment
    screening = casebook.study.screening
    sheet = _screening_sheet(casebook)

    def deviation(key: str, kind: str, label: str, description: str) -> DetectedDeviation:
        return DetectedDeviation(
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

    # The screening data as it is now overrules what was known when an envelope was recorded.
    why = _why_ineligible(sheet) if sheet else assignment.deviations.get(INELIGIBLE)
    if why:
        yield deviation(INELIGIBLE, INELIGIBLE, "Randomized although ineligible", why)
    for flag, description in sorted(standing_deviations(assignment).items()):
        if flag not in (INELIGIBLE, QUOTA):
            yield deviation(f"envelope/{flag}", "envelope", "Envelope procedure not followed", description)
    if assignment.pk and assignment.upheld_by.exclude(superseded=None).exists():
        description = (
            "The patient was assigned twice. One assignment stands, and the other counts for nothing."
        )
        yield deviation(TWO_ASSIGNMENTS, TWO_ASSIGNMENTS, "Two assignments for one patient", description)


def central_read_deviations(casebook: Casebook, comparisons: list[Comparison]) -> Iterator[DetectedDeviation]:
    """Judge eligibility again, with the central reader's findings in place of the screening form's."""
    readings = {}
    for comparison in comparisons:
        if comparison.screening_field and (reading := reading_of(casebook, comparison.central_field)):
            readings[comparison.screening_field] = reading
    sheet = _screening_sheet(casebook)
    if sheet is None or not readings:
        return
    as_read = sheet.values | {name: reading.stored for name, reading in readings.items()}
    # What fails by the site's own screening data is a deviation already.
    site_failures = _failures_at_randomization(sheet, sheet.values)
    failures = [
        failure for failure in _failures_at_randomization(sheet, as_read) if failure not in site_failures
    ]
    if not failures:
        return
    first_reading, *_ = readings.values()
    central = first_reading.sheet
    yield DetectedDeviation(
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


def _screening_sheet(casebook: Casebook) -> Sheet | None:
    screening = casebook.study.screening
    sheets = casebook.sheets(screening.visit, screening.form)
    return sheets[0] if sheets else None


def _why_ineligible(sheet: Sheet) -> str:
    failures = _failures_at_randomization(sheet, sheet.values)
    if not failures:
        return ""
    return f"Not eligible at randomization: {'; '.join(failures)}."


def _failures_at_randomization(sheet: Sheet, values: Values) -> list[str]:
    """Return the criteria that these values fail, with the clock set to the time of randomization."""
    subject = sheet.casebook.subject
    at_randomization = Casebook(subject, catalog=sheet.casebook.catalog, now=subject.assignment.randomized_at)
    return assess(Sheet(at_randomization, sheet.visit, sheet.form, values)).failures
