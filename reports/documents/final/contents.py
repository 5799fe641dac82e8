"""Which sections the final report has. Importing this loads the engines, which no other report needs."""

from collections.abc import Iterator

from reports.documents.blocks import Section, Text
from reports.documents.breakdown import Breakdown
from reports.documents.final import continuous, first_page
from reports.documents.final.effects import effects
from reports.documents.final.fits import PRIMARY, Fit, primary_fits
from reports.documents.final.incidence import incidence
from reports.documents.final.missing_outcomes import missing_outcomes
from reports.documents.final.other_model import other_model
from reports.documents.final.primary import primary_result
from reports.documents.final.serious_events import each_serious_event
from reports.documents.final.sliding_score import sliding_score
from reports.documents.final.subgroups import subgroups
from reports.documents.final.survival import survival
from reports.documents.sections import conduct, enrollment, measures, outcomes
from reports.documents.sections.clinical import clinical_course
from reports.documents.sections.dose_received import harm_by_dose_received
from reports.documents.sections.doses import dose_sections
from reports.documents.sections.safety_tables import safety_tables


def final_contents(breakdown: Breakdown) -> tuple[Section, list[Section]]:
    """Return page one and the other sections. The breakdown must name the arms."""
    if not breakdown.cut.assigned:
        return Section(first_page.TITLE, [Text("Nobody has been randomized.")]), []
    fits = primary_fits(breakdown.cut)
    sections = [
        *_subjects(breakdown),
        *_primary_outcome(breakdown, fits),
        *_secondary_outcomes(breakdown),
        *_safety(breakdown),
    ]
    return first_page.first_page(breakdown, fits[PRIMARY]), sections


def _subjects(breakdown: Breakdown) -> Iterator[Section]:
    yield enrollment.flow(breakdown)
    yield measures.baseline(breakdown)
    if any(row.delivery for row in breakdown.cut.assigned):
        yield conduct.treatment(breakdown)
    yield conduct.deviations(breakdown)


def _primary_outcome(breakdown: Breakdown, fits: dict[str, Fit]) -> Iterator[Section]:
    yield primary_result(breakdown, fits[PRIMARY])
    yield from effects(breakdown, fits[PRIMARY])
    yield missing_outcomes(breakdown, fits)
    yield outcomes.gose(breakdown)
    if breakdown.cut.reporting.final.subgroup:
        yield subgroups(breakdown)


def _secondary_outcomes(breakdown: Breakdown) -> Iterator[Section]:
    planned = breakdown.cut.reporting.final
    yield sliding_score(breakdown)
    yield from other_model(breakdown)
    if planned.continuous:
        yield continuous.continuous(breakdown)
    if planned.durations:
        yield continuous.durations(breakdown)


def _safety(breakdown: Breakdown) -> Iterator[Section]:
    # The upright sections come first, so that the pages seldom turn sideways.
    yield survival(breakdown)
    yield incidence(breakdown)
    yield each_serious_event(breakdown)
    yield from dose_sections(breakdown)
    yield from harm_by_dose_received(breakdown)
    yield from safety_tables(breakdown)
    yield from clinical_course(breakdown)
