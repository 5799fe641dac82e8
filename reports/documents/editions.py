"""Which sections each report has, for whom, and under what mark."""

from collections.abc import Iterator
from dataclasses import dataclass

from hobit.documents.pdf import render_pdf
from reports.cut import Cut
from reports.documents.blocks import Line, Section, Table, Text
from reports.documents.sections import conduct, deaths, enrolment, events, interims, measures, outcomes, sites
from reports.documents.sections.summary import summary
from reports.documents.view import View
from reports.models import Kind

OPEN, CLOSED, UNBLINDED = "OPEN", "CLOSED: for the DSMB only", "CLOSED: UNBLINDED"
POOLED = "The arms are pooled. Nothing in this report depends on which subject is in which arm."
BY_CODE = (
    "Arms are shown by letter. The letters were drawn at random, say nothing of the {}, and are the "
    "same in every report. An arm's events can still hint at its treatment. "
    "Do not share this report with anyone who helps to run the trial."
)
BY_NAME = "This report names the arms."


@dataclass(frozen=True)
class Document:
    title: str
    mark: str
    about: str
    sections: list[Section]


def render_report(kind: Kind, cut: Cut, site: int | None = None) -> bytes:
    return render_pdf("reports/report_pdf.html", {"document": compose(kind, cut, site), "cut_at": cut.at})


def compose(kind: Kind, cut: Cut, site: int | None = None) -> Document:
    has_doses = all(arm.dose is not None for arm in cut.arms)
    by_code = BY_CODE.format("dose" if has_doses else "treatment")
    match kind:
        case Kind.OPEN:
            view = View.pooled(cut)
            sections = [summary(view), *_conduct(view), *_safety(view)]
            return Document("Open report to the data and safety monitoring board", OPEN, POOLED, sections)
        case Kind.CLOSED:
            return Document(
                "Closed report to the data and safety monitoring board",
                CLOSED,
                by_code,
                _closed(View.by_code(cut)),
            )
        case Kind.UNBLINDED:
            if has_doses:
                lines = [Line([arm.code, arm.name, f"{arm.dose:g}"]) for arm in cut.arms]
                key = Table(["Code", "Arm", "Dose"], lines, (20, 60))
            else:
                key = Table(["Code", "Arm"], [Line([arm.code, arm.name]) for arm in cut.arms], (20, 80))
            sections = [Section("The code key", [key]), *_closed(View.by_name(cut), unblinded=True)]
            return Document("Closed report, unblinded edition", UNBLINDED, BY_NAME, sections)
        case Kind.SAFETY:
            view = View.by_code(cut)
            sections = [summary(view), *_safety(view), events.listing(view)]
            return Document(
                "Safety report to the data and safety monitoring board", CLOSED, by_code, sections
            )
        case Kind.SITES:
            return Document("Comparison of sites", OPEN, POOLED, sites.all_sites(View.pooled(cut)))
        case Kind.SITE:
            [own] = [each for each in cut.sites if each.number == site]
            return Document(
                f"{own.name}: report card and care profile",
                OPEN,
                POOLED,
                sites.one_site(View.pooled(cut), own),
            )
        case Kind.FINAL:
            title = "Final analysis" if cut.is_locked else "Final analysis, provisional"
            return Document(
                title, UNBLINDED, f"{BY_NAME} It is by intent to treat.", list(_final(View.by_name(cut)))
            )


def _conduct(view: View) -> Iterator[Section]:
    yield from (
        enrolment.accrual(view),
        enrolment.flow(view),
        measures.baseline(view),
        conduct.deviations(view),
    )
    if view.arms and any(row.delivery for row in view.cut.assigned):
        yield conduct.treatment(view)
    if view.cut.reporting.care:
        yield measures.care(view)
    yield conduct.data_quality(view)


def _safety(view: View) -> Iterator[Section]:
    yield from (deaths.deaths(view), events.overview(view))
    if view.cut.special_interest:
        yield events.special_interest(view)
    yield from (events.by_term(view, serious=True), events.by_term(view, serious=False))


def _closed(view: View, *, unblinded: bool = False) -> list[Section]:
    analyses = [interims.interims(view, unblinded=unblinded)] if view.cut.design else []
    results = [summary(view, with_advice=bool(analyses)), *analyses, outcomes.gose(view)]
    return [*results, *_safety(view), *_conduct(view), events.listing(view)]


def _final(view: View) -> Iterator[Section]:
    if not view.cut.assigned:
        yield Section("The primary result", [Text("Nobody has been randomized.")])
        return
    # These load the engines, which no other report needs.
    from reports.documents.sections import final, secondary

    fits, planned = final.primary_fits(view.cut), view.cut.reporting.final
    yield from (final.result(view, fits), final.missing_outcomes(view, fits), outcomes.gose(view))
    if planned.subgroup:
        yield final.subgroups(view)
    if planned.continuous:
        yield secondary.continuous(view)
    yield from (
        secondary.survival(view),
        secondary.incidence(view),
        enrolment.flow(view),
        measures.baseline(view),
    )
