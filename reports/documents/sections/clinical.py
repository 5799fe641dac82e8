"""The closed report's tables of the clinical course by arm, as `reports.toml` defines them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from reports.clinical_rows import NO, YES, Shift
from reports.cut import Cut, MeasuredRow, has_option
from reports.definition import ClinicalTable
from reports.documents.blocks import Block, Line, Section, Text, note
from reports.documents.breakdown import Breakdown
from reports.documents.numbers import quartiles, share
from reports.rows import Row

TITLE = "Clinical course"
LEAD = (
    "From submitted forms only. Each shaded line gives the subjects for whom the lines below it are known, "
    "and percentages are of those. Numbers are the median (quartiles) of one value for each subject."
)
KNOWN = "Subjects with data"


class Finding(NamedTuple):
    """A yes or no about each subject: those who have it, of those in whom it is known."""

    label: str
    having: Sequence[Row]
    known: Sequence[Row]


def clinical_course(breakdown: Breakdown) -> Iterator[Section]:
    """Yield the section, if the study defines any table."""
    if not breakdown.cut.reporting.tables:
        return
    for_safety = breakdown.for_safety()
    blocks: list[Block] = [Text(LEAD)]
    for table in breakdown.cut.reporting.tables:
        names = shown_measures(breakdown, table.measures)
        has_findings = any(findings_of(breakdown.cut, name) for name in names)
        blocks += _table_blocks(for_safety if has_findings else breakdown, table, names)
    yield Section(TITLE, blocks, is_wide=for_safety.is_wide)


def yes_no_findings(breakdown: Breakdown) -> list[tuple[str, Sequence[Row], Sequence[Row]]]:
    """Return each yes or no of the tables: its label, the subjects with it, and those in whom it is known."""
    listed = [name for table in breakdown.cut.reporting.tables for name in table.measures]
    findings: list[tuple[str, Sequence[Row], Sequence[Row]]] = []
    for name in shown_measures(breakdown, list(dict.fromkeys(listed))):
        findings += findings_of(breakdown.cut, name)
    return findings


def shown_measures(breakdown: Breakdown, names: Sequence[str]) -> list[str]:
    """Return those of the measures that this report may show."""
    if not breakdown.arms:
        return []
    if breakdown.names_arms:
        return list(names)
    rules = breakdown.cut.reporting.rules()
    shown = [name for name in names if not rules[name].reveals_arm]
    if breakdown.control is None:
        # The letter whose treatment never ends would be control.
        return [name for name in shown if not rules[name].full_course]
    return shown


def findings_of(cut: Cut, name: str) -> list[Finding]:
    """Return the measure's yes or no, or one for each limit of a shift. Any other measure has none."""
    measure = cut.measures[name]
    rule = cut.reporting.rules()[name]
    known = _known(cut, name)
    if measure.options == (YES, NO):
        return [Finding(measure.label, _having(known, name, YES), known)]
    findings = []
    for shift, side, limit in (
        (Shift.BECAME_LOW, "fell below", rule.low_below),
        (Shift.BECAME_HIGH, "rose above", rule.high_above),
    ):
        if limit is not None:
            label = f"{measure.label} {side} {limit:g} {measure.unit}".strip()
            findings.append(Finding(label, _having(known, name, shift), known))
    return findings


def _known(cut: Cut, name: str) -> list[MeasuredRow]:
    return [row for row in cut.measured if row.values[name] is not None]


def _having(rows: Sequence[MeasuredRow], name: str, option: str) -> list[MeasuredRow]:
    return [row for row in rows if has_option(row.values[name], option)]


def _table_blocks(breakdown: Breakdown, table: ClinicalTable, names: Sequence[str]) -> Iterator[Block]:
    cut = breakdown.cut
    if not names:
        yield Text(f"{table.title}: only in the unblinded edition.")
        return
    if not any(_known(cut, name) for name in names):
        yield Text(f"{table.title}: no data yet.")
        return
    lines = []
    previous = None
    for name in names:
        known = _known(cut, name)
        heading = _denominator_label(cut, name)
        # Measures in a row that are known for the same subjects share one line of denominators.
        denominator = (heading, [row.subject for row in known])
        if denominator != previous:
            lines.append(denominator_line(breakdown, heading, known))
        previous = denominator
        lines += _measure_lines(breakdown, name, known)
    yield from breakdown.tables("", lines, table.title)
    if table.note:
        yield note(table.note)


def _denominator_label(cut: Cut, name: str) -> str:
    measure = cut.measures[name]
    if cut.reporting.rules()[name].shift_from:
        return f"{measure.label}: with both values"
    if measure.options and measure.options != (YES, NO):
        return f"{measure.label}: with data"
    return KNOWN


def denominator_line(breakdown: Breakdown, label: str, known: Sequence[Row]) -> Line:
    return breakdown.line(label, lambda group: str(group.count_having(known)), "group")


def _measure_lines(breakdown: Breakdown, name: str, known: Sequence[MeasuredRow]) -> Iterator[Line]:
    cut = breakdown.cut
    measure = cut.measures[name]
    if not measure.options:
        yield breakdown.line(
            measure.title, lambda group: quartiles(breakdown.numbers(group, name), measure.places), "inner"
        )
        return
    findings = findings_of(cut, name)
    if cut.reporting.rules()[name].shift_from:
        yield _plain_line(breakdown, name, Shift.ABNORMAL_AT_FIRST.value, known)
    for finding in findings:
        yield breakdown.subjects_with(finding.label, finding.having, "inner", among=known)
    if not findings:
        for option in _options(cut, name):
            yield _plain_line(breakdown, name, option, known)


def _options(cut: Cut, name: str) -> list[str]:
    """Return the measure's options, and then any that only an earlier version of its form had."""
    options = list(cut.measures[name].options)
    for row in cut.measured:
        value = row.values[name]
        if isinstance(value, tuple):
            options += value
    return list(dict.fromkeys(options))


def _plain_line(breakdown: Breakdown, name: str, option: str, known: Sequence[MeasuredRow]) -> Line:
    """Return a line of the subjects with the option, which is no harm and so has no risk difference."""
    having = _having(known, name, option)
    return breakdown.line(
        option, lambda group: share(group.count_having(having), group.count_having(known)), "inner"
    )
