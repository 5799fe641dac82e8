"""Harm by the dose that subjects really received, with the arms pooled."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from reports.cut import Cut
from reports.definition import Dose
from reports.documents.blocks import Block, Cell, Line, Section, Table, Text, note
from reports.documents.breakdown import Breakdown, Group
from reports.documents.numbers import NONE, fixed, out_of, quartiles, wilson
from reports.documents.sections.clinical import KNOWN, Finding, denominator_line, findings_of
from reports.documents.sections.special_interest import reported_or_measured
from reports.rows import Row

BANDS = ("Lowest third", "Middle third", "Highest third")
# By letter, fewer than these could be matched to the letters' own counts, which would rank the letters.
FEWEST_WITH_A_DOSE = 30
FEWEST_WITH_A_FINDING = 5
FEWEST_ARMS = 3
WITHHELD = "Withheld"
WHO = (
    "The dose is known for {known} of {total} subjects: those whose treatment period is over and has no "
    "session unrecorded. They are ranked by it, whatever their arm, and equal doses stay together."
)
CAUTION = (
    "This is not a randomized comparison. Subjects who die early or are too ill to treat get less, which "
    "makes low doses look more harmful and high doses safer than they are."
)
BY_LETTER = (
    "Doses and the limits of the thirds are left out, because they would show which letter is which. A line "
    f"is withheld if its subjects number under {FEWEST_WITH_A_FINDING} or come from under {FEWEST_ARMS} "
    "arms. A harm that gathers in one letter and one third can still hint at that letter's dose."
)
TOO_FEW = (
    f"By letter, the comparison starts at {FEWEST_WITH_A_DOSE} subjects. With fewer it could show which "
    "letter is which. The unblinded edition has it."
)


@dataclass(frozen=True)
class Band:
    group: Group
    doses: Sequence[float]


def harm_by_dose_received(breakdown: Breakdown) -> Iterator[Section]:
    """Yield the section, if the study asks for it."""
    cut = breakdown.cut
    dose = cut.reporting.dose
    if dose is None:
        return
    doses = {}
    for row in cut.measured:
        value = row.values[dose.measure]
        if isinstance(value, float):
            doses[row.subject] = value
    blocks: list[Block] = [Text(WHO.format(known=len(doses), total=breakdown.everyone.size))]
    if not breakdown.names_arms and len(doses) < FEWEST_WITH_A_DOSE:
        blocks.append(Text(TOO_FEW))
    elif doses:
        blocks += _comparison(breakdown, dose, doses)
    yield Section(f"{cut.measures[dose.measure].label} and harm", blocks)


def _comparison(breakdown: Breakdown, dose: Dose, doses: dict[str, float]) -> Iterator[Block]:
    cut = breakdown.cut
    measure = cut.measures[dose.measure]
    bands = _thirds(doses)
    lines = []
    if breakdown.names_arms:
        lines.append(Line([measure.title, *(_range(band.doses, measure.places) for band in bands)], "group"))
    for finding in _findings(cut, dose):
        having = [row for row in finding.having if row.subject in doses]
        cells: list[Cell] = [WITHHELD] * len(bands)
        if breakdown.names_arms or _hides_the_letters(breakdown, having):
            cells = [_risk_cell(band.group, finding) for band in bands]
        lines.append(Line([finding.label, *cells]))
    head: list[Cell] = ["Subjects with", *((band.group.name, f"n={band.group.size}") for band in bands)]
    yield Text(CAUTION)
    yield Table(head, lines, widths=(43,), title="Risk by third of the dose received, with 95% intervals")
    if dose.note:
        yield note(dose.note)
    if breakdown.names_arms:
        yield from _doses_by_arm(
            breakdown, dose.measure, [row for row in cut.measured if row.subject in doses]
        )
    else:
        yield note(BY_LETTER)


def _thirds(doses: dict[str, float]) -> list[Band]:
    """Split the subjects by rank. Fixed limits would give each band the size of the arms that it holds."""
    ranked = sorted(doses.values())
    members: list[dict[str, float]] = [{} for _ in BANDS]
    for subject, dose in doses.items():
        with_less = bisect_left(ranked, dose)
        members[with_less * len(BANDS) // len(ranked)][subject] = dose
    return [
        Band(Group(name, frozenset(subjects)), list(subjects.values()))
        for name, subjects in zip(BANDS, members, strict=True)
    ]


def _range(doses: Sequence[float], places: int) -> str:
    return f"{fixed(min(doses), places)}–{fixed(max(doses), places)}" if doses else NONE


def _findings(cut: Cut, dose: Dose) -> Iterator[Finding]:
    everyone = cut.progress
    for name in dose.findings:
        yield from findings_of(cut, name)
    for code in dose.events:
        label = cut.special_interest[code]
        if cut.thresholds and code in cut.thresholds.on_shared_forms:
            label += ", reported or met the threshold"
        yield Finding(label, reported_or_measured(cut, code), everyone)
    serious = [row for row in cut.events if row.is_serious]
    yield Finding("Any serious event", serious, everyone)
    yield Finding("Serious and possibly related", [row for row in serious if row.is_related], everyone)
    early_deaths = [row for row in everyone if row.died and row.last_day <= dose.early_death_day]
    yield Finding(f"Death by day {dose.early_death_day}, which cuts the dose short", early_deaths, everyone)


def _hides_the_letters(breakdown: Breakdown, having: Sequence[Row]) -> bool:
    """Whether these subjects are too many, from too many arms, for their thirds to place any one letter."""
    subjects = breakdown.everyone.count_having(having)
    arms = sum(group.count_having(having) > 0 for group in breakdown.arms)
    return subjects == 0 or (subjects >= FEWEST_WITH_A_FINDING and arms >= FEWEST_ARMS)


def _risk_cell(group: Group, finding: Finding) -> Cell:
    risk = group.risk(finding.having, finding.known)
    interval = wilson(risk.count, risk.total)
    if interval is None:
        return NONE
    _, low, high = interval
    percentage, fraction = out_of(risk.count, risk.total)
    return f"{fraction} ({percentage})", f"{fixed(low, 0)}–{fixed(high, 0)}%"


def _doses_by_arm(breakdown: Breakdown, name: str, known: Sequence[Row]) -> Iterator[Table]:
    measure = breakdown.cut.measures[name]
    lines = [
        denominator_line(breakdown, KNOWN, known),
        breakdown.line(
            "Median (quartiles)",
            lambda group: quartiles(breakdown.numbers(group, name), measure.places),
            "inner",
        ),
        breakdown.line(
            "Range", lambda group: _range(breakdown.numbers(group, name), measure.places), "inner"
        ),
    ]
    yield from breakdown.tables("", lines, f"{measure.title}, by arm")
