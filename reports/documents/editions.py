"""Which sections each kind of report has, and the blinding mark on its pages."""

from collections.abc import Iterator
from dataclasses import replace

from hobit.trial.times import show_date
from reports.cut import Cut
from reports.documents.blocks import Line, Section, Table
from reports.documents.breakdown import Breakdown
from reports.documents.document import Document, Progress, render_document
from reports.documents.sections import (
    clinical,
    conduct,
    dose_received,
    enrollment,
    event_listing,
    interims,
    measures,
    outcomes,
    profiles,
    sites,
)
from reports.documents.sections.doses import dose_sections
from reports.documents.sections.first_page import first_page
from reports.documents.sections.front_matter import front_matter
from reports.documents.sections.ranking import ranking
from reports.documents.sections.safety_tables import safety_tables
from reports.documents.sections.since import TITLE as SINCE_TITLE
from reports.documents.sections.since import since_last_meeting
from reports.documents.sections.site_safety import site_safety
from reports.documents.sections.summary import summary
from reports.models import Kind

# The marks that are printed on every page.
OPEN = "OPEN"
CLOSED = "CLOSED: for the DSMB only"
UNBLINDED = "CLOSED: UNBLINDED"
# What the first page says about how the arms are shown.
POOLED = "The arms are pooled. Nothing in this report depends on which subject is in which arm."
BY_CODE = (
    "Arms are shown by letter. The letters were drawn at random, so their order says nothing of the {}, and "
    "they are the same in every report. An arm's events can still hint at its treatment. "
    "Do not share this report with anyone who helps to run the trial."
)
POOLS_HINT = " By subtraction, the pooled columns show which letters are in each pool."
BY_NAME = "This report names the arms."


def render_report(
    kind: Kind,
    cut: Cut,
    site: int | None = None,
    *,
    author: str = "",
    commentary: Section | None = None,
    progress: Progress = lambda step: None,
) -> bytes:
    """Return the report as a PDF. `site` is the site's number, for a report card.

    The statistician's `commentary`, and what the board last asked, come before the synopsis.
    """
    progress("Counting and drawing")
    document = compose(kind, cut, site)
    opening = [section for section in document.sections if section.title == SINCE_TITLE]
    rest = [section for section in document.sections if section.title != SINCE_TITLE]
    if commentary:
        opening.insert(0, commentary)
    sections = [*opening, *front_matter(cut), *rest]
    return render_document(replace(document, author=author, sections=sections), cut.at, progress)


def compose(kind: Kind, cut: Cut, site: int | None = None) -> Document:
    """Return the title, mark and sections of this kind of report."""
    has_doses = all(arm.dose is not None for arm in cut.arms)
    by_code = BY_CODE.format("dose" if has_doses else "treatment")
    if cut.reporting.pools:
        by_code += POOLS_HINT
    by_name = BY_NAME
    if cut.board_unblinded_on:
        unblinded_since = f" The board has been unblinded since {show_date(cut.board_unblinded_on)}."
        by_code += unblinded_since
        by_name += unblinded_since
    match kind:
        case Kind.OPEN:
            breakdown = Breakdown.pooled(cut)
            title = "Open report to the data and safety monitoring board"
            sections = [since_last_meeting(breakdown), *_conduct(breakdown), *_safety(breakdown)]
            return Document(title, OPEN, POOLED, sections, summary(breakdown))
        case Kind.CLOSED:
            title = "Closed report to the data and safety monitoring board"
            breakdown = Breakdown.by_code(cut)
            page_one = first_page(breakdown, with_advice=bool(cut.design))
            return Document(title, CLOSED, by_code, _closed(breakdown), page_one)
        case Kind.UNBLINDED:
            breakdown = Breakdown.by_name(cut)
            page_one = first_page(breakdown, with_advice=bool(cut.design))
            sections = [_code_key(cut, has_doses), *_closed(breakdown, unblinded=True)]
            return Document("Closed report, unblinded edition", UNBLINDED, by_name, sections, page_one)
        case Kind.SAFETY:
            title = "Safety report to the data and safety monitoring board"
            breakdown = Breakdown.by_code(cut)
            sections = [since_last_meeting(breakdown), *_safety(breakdown), *_conduct(breakdown)]
            sections.append(event_listing.listing(breakdown))
            return Document(title, CLOSED, by_code, sections, first_page(breakdown, with_advice=False))
        case Kind.SITES:
            return Document("Comparison of sites", OPEN, POOLED, sites.all_sites(Breakdown.pooled(cut)))
        case Kind.SITE:
            [own_site] = [cut_site for cut_site in cut.sites if cut_site.number == site]
            title = f"{own_site.name}: report card and care profile"
            return Document(title, OPEN, POOLED, sites.one_site(Breakdown.pooled(cut), own_site))
        case Kind.FINAL:
            # This loads the engines, which no other report needs.
            from reports.documents.final.contents import final_contents

            title = "Final analysis" if cut.is_locked else "Final analysis, provisional"
            about = f"{by_name} The analysis is by intent to treat."
            page_one, sections = final_contents(Breakdown.by_name(cut))
            return Document(title, UNBLINDED, about, sections, page_one)


def _code_key(cut: Cut, has_doses: bool) -> Section:
    if has_doses:
        lines = [Line([arm.code, arm.name, f"{arm.dose:g}"]) for arm in cut.arms]
        table = Table(["Code", "Arm", "Dose"], lines, widths=(20, 60))
    else:
        lines = [Line([arm.code, arm.name]) for arm in cut.arms]
        table = Table(["Code", "Arm"], lines, widths=(20, 80))
    return Section("The code key", [table])


def _conduct(breakdown: Breakdown) -> Iterator[Section]:
    yield enrollment.accrual(breakdown)
    yield enrollment.flow(breakdown)
    yield measures.baseline(breakdown)
    yield conduct.deviations(breakdown)
    if breakdown.arms and any(row.delivery for row in breakdown.cut.assigned):
        yield conduct.treatment(breakdown)
    if breakdown.cut.reporting.care:
        yield measures.care(breakdown)
    yield conduct.data_quality(breakdown)


def _safety(breakdown: Breakdown) -> Iterator[Section]:
    yield from ranking(breakdown)
    yield from safety_tables(breakdown)
    yield site_safety(breakdown)


def _closed(breakdown: Breakdown, *, unblinded: bool = False) -> list[Section]:
    is_adaptive = bool(breakdown.cut.design)
    sections = [since_last_meeting(breakdown)]
    if is_adaptive:
        sections.append(interims.interims(breakdown, unblinded=unblinded))
    sections.append(outcomes.gose(breakdown))
    sections += dose_sections(breakdown)
    sections += _safety(breakdown)
    sections += clinical.clinical_course(breakdown)
    sections += dose_received.harm_by_dose_received(breakdown)
    sections += _conduct(breakdown)
    sections.append(event_listing.listing(breakdown))
    sections.append(profiles.profiles(breakdown))
    return sections
