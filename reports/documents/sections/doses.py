"""Harm by dose, and why sessions were skipped. Both give away the arms, so they need the arms named."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from reports.cut import Cut
from reports.documents.blocks import Block, Cell, Figure, Line, Section, Table, Text, note
from reports.documents.breakdown import Breakdown, Group
from reports.documents.figures.harm_by_dose import harm_by_dose
from reports.documents.numbers import NONE, fixed, share, wilson
from reports.documents.sections.events import KINDS, WHO_ASSESSES
from reports.documents.sections.special_interest import NOT_COUNTED, reported_or_measured
from reports.documents.trend import FEW_SUBJECTS, Trend, trend_in_risk
from reports.rows import Row

Harms = Mapping[str, Sequence[Row]]

CAPTION = (
    "Subjects with each harm, against the dose of their arm, with 95% intervals. The dashed line is the "
    "level at the lowest dose. A harm that nobody had is only in the table."
)
COUNTING = "An event of special interest counts if it was reported, or if a reading met its threshold."
ABOUT_THE_TEST = (
    "The trend is the Cochran-Armitage test with the doses as scores, and p is two-sided. A "
    "positive z means that the risk rises with the dose. The test looks for a "
    "steady rise or fall, so it can miss a harm in one arm. It is not adjusted for the number of tests, or "
    "for when each arm's subjects were enrolled. "
    f"A star marks a rough p, from fewer than {FEW_SUBJECTS} subjects with the harm or without it."
)
NO_REASON = "No reason recorded"
# Widths, as percentages of the page.
LABEL_PERCENT = 20
# More arms than this need the page turned sideways.
MAX_ARMS_UPRIGHT = 8


def dose_sections(breakdown: Breakdown) -> Iterator[Section]:
    """Yield those of the two sections that apply to the study, or nothing unless the arms are named."""
    if not breakdown.names_arms:
        return
    cut = breakdown.cut
    if all(arm.dose is not None for arm in cut.arms):
        breakdown = replace(breakdown, arms=sorted(breakdown.arms, key=_dose_of))
        yield _harm_by_dose(breakdown)
    if any(row.delivery for row in cut.assigned):
        yield _skipped_sessions(breakdown)


def _dose_of(group: Group) -> float:
    return (group.arm.dose or 0) if group.arm else 0


def _harms(cut: Cut) -> Harms:
    harms: dict[str, Sequence[Row]] = {"Death": [row for row in cut.progress if row.died]}
    for label in ("Any serious event", "Serious and possibly related"):
        harms[label] = list(filter(KINDS[label], cut.events))
    for code, label in cut.special_interest.items():
        harms[label] = reported_or_measured(cut, code)
    return harms


def _harm_by_dose(breakdown: Breakdown) -> Section:
    cut = breakdown.cut
    arms = breakdown.arms
    harms = _harms(cut)
    doses = [_dose_of(group) for group in arms]
    head: list[Cell] = ["Subjects with"]
    head += [(group.name, f"dose {_dose_of(group):g}", f"n={group.size}") for group in arms]
    head.append(("Trend", "with dose"))
    lines = []
    for label, rows in harms.items():
        risks = [group.risk(rows) for group in arms]
        cells = [share(risk.count, risk.total) for risk in risks]
        lines.append(Line([label, *cells, _trend_cell(trend_in_risk(doses, risks))]))
    counting = COUNTING if cut.thresholds else NOT_COUNTED
    blocks: list[Block] = [
        *_figure(arms, harms),
        Table(head, lines, [LABEL_PERCENT], "Harm by dose, with a test for trend"),
        note(f"Of all who were randomized to the arm, whatever they received. {WHO_ASSESSES} {counting}"),
        note(ABOUT_THE_TEST),
    ]
    return Section("Harm by dose", blocks, is_wide=len(arms) > MAX_ARMS_UPRIGHT)


def _figure(arms: Sequence[Group], harms: Harms) -> Iterator[Figure]:
    """Yield the figure, unless nobody has had any of the harms. An arm with no subjects has no point."""
    panels = {}
    for label, rows in harms.items():
        if rows:
            intervals = [wilson(group.count_having(rows), group.size) for group in arms]
            panels[label] = [interval for interval in intervals if interval]
    if panels:
        doses = [_dose_of(group) for group in arms if group.size]
        yield Figure(harm_by_dose(doses, panels), CAPTION, "Harm against dose")


def _trend_cell(trend: Trend | None) -> Cell:
    if trend is None:
        return NONE
    p_value = "p<0.001" if trend.p_value < 0.001 else f"p={fixed(trend.p_value, 3)}"
    star = "*" if trend.is_rough else ""
    sign = "−" if trend.z < 0 else "+"
    return f"{p_value}{star}", f"z={sign}{fixed(abs(trend.z), 2)}"


def _skipped_sessions(breakdown: Breakdown) -> Section:
    title = "Why sessions were skipped"
    cut = breakdown.cut
    skipped = cut.skipped_sessions
    if skipped is None:
        return Section(title, [Text("The reasons are not in this data cut.")])
    if not skipped:
        return Section(title, [Text("No session has been skipped.")])
    due = _sessions_due(cut)
    groups = breakdown.groups
    due_by_group = [sum(due.get(subject, 0) for subject in group.subjects) for group in groups]

    def line(label: str, rows: Sequence[Row], style: str) -> Line:
        counts = [len(group.select(rows)) for group in groups]
        return Line([label, *map(share, counts, due_by_group)], style)

    lines = [Line(["Sessions due", *map(str, due_by_group)]), line("Skipped", skipped, "group")]
    counts = Counter(row.reason for row in skipped)
    for reason in sorted(counts, key=lambda reason: (not reason, -counts[reason], reason)):
        lines.append(line(reason or NO_REASON, [row for row in skipped if row.reason == reason], "inner"))
    lines.append(breakdown.line("Subjects who skipped any", lambda group: str(group.count_having(skipped))))
    about = "Percentages are of the sessions due. The reasons are the session form's choices."
    return Section(title, [*breakdown.tables("", lines, "Skipped sessions, by arm and reason"), note(about)])


def _sessions_due(cut: Cut) -> dict[str, int]:
    """Return how many sessions have fallen due for each subject whose arm has sessions."""
    due = {}
    for row in cut.assigned:
        if delivery := row.delivery:
            due[row.subject] = (
                delivery.on_time + delivery.out_of_window + delivery.skipped + delivery.unrecorded
            )
    return due
