"""Page one of the open report, for a reader who reads no further."""

from collections import Counter

from reports.cut import Cut
from reports.documents.blocks import Block, Section, Text, Tiles
from reports.documents.breakdown import Breakdown
from reports.documents.numbers import counted, percent, ratio
from reports.documents.sections import conduct, enrollment
from reports.rows import DcrState, Progress, ScreeningState

# A label, a value and a remark.
Tile = tuple[str, str, str]


def summary(breakdown: Breakdown) -> Section:
    cut = breakdown.cut
    tiles = _enrollment_tiles(breakdown) + _safety_tiles(breakdown) + _data_quality_tiles(cut)
    blocks: list[Block] = [Text(enrollment.accrual_sentence(cut)), Tiles(tiles)]
    blocks += enrollment.accrual_figure(cut, height=2.2)
    return Section("Summary", blocks, has_own_page=True)


def _enrollment_tiles(breakdown: Breakdown) -> list[Tile]:
    cut = breakdown.cut
    enrolling_sites = {row.site for row in cut.patients if row.state is ScreeningState.ENROLLED}
    states = Counter(row.state for row in cut.progress)
    lost_or_withdrew = states[Progress.LOST] + states[Progress.WITHDREW]
    return [
        ("Enrolled", str(breakdown.everyone.size), f"of {len(cut.patients)} screened"),
        ("Sites that have enrolled", str(len(enrolling_sites)), f"of {len(cut.sites)}"),
        (
            "Completed follow-up",
            str(states[Progress.COMPLETED]),
            f"{states[Progress.FOLLOWED]} still followed",
        ),
        ("Lost or withdrew", str(lost_or_withdrew), f"{states[Progress.OVERDUE]} with outcome overdue"),
    ]


def _safety_tiles(breakdown: Breakdown) -> list[Tile]:
    cut = breakdown.cut
    everyone = breakdown.everyone
    deaths = sum(row.died for row in cut.progress)
    mortality = f"{percent(deaths / everyone.size)} of subjects" if everyone.size else ""
    serious = [row for row in cut.events if row.is_serious]
    related = [row for row in serious if row.is_related]
    unexpected = [row for row in related if row.is_unexpected]
    ineligible = everyone.count_having(row for row in cut.deviations if row.is_ineligible)
    major_deviations = sum(row.grade == "major" for row in cut.deviations)
    return [
        ("Deaths", str(deaths), mortality),
        ("Serious events", str(len(serious)), f"in {counted(everyone.count_having(serious), 'subject')}"),
        ("Serious and related", str(len(related)), f"{len(unexpected)} unexpected"),
        ("Ineligible subjects", str(ineligible), counted(major_deviations, "major deviation")),
    ]


def _data_quality_tiles(cut: Cut) -> list[Tile]:
    submitted, judged = conduct.submitted(cut.forms)
    on_time, _ = conduct.on_time(cut.forms)
    not_closed = sum(row.state is not DcrState.CLOSED for row in cut.requests)
    overdue = sum(row.state is DcrState.OVERDUE for row in cut.requests)
    return [
        (
            "Forms submitted",
            percent(ratio(submitted, judged)),
            f"{submitted} in, {judged - submitted} overdue",
        ),
        ("Submitted on time", percent(ratio(on_time, judged)), f"{on_time:,} of {judged:,} due"),
        ("Data clarification requests", str(len(cut.requests)), f"{not_closed} not closed"),
        ("Answers overdue", str(overdue), f"after {cut.reporting.standards.answer_days} days"),
    ]
