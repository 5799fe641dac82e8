"""Each serious event across the arms, by methods that hold for rare events (protocol §13.5.3.2)."""

from collections.abc import Sequence

from adaptive.final.homogeneity import homogeneity_p
from reports.documents.blocks import Block, Line, Section, Table, Text, note
from reports.documents.breakdown import Breakdown, Group
from reports.documents.final.formats import fraction
from reports.documents.final.inputs import SEED
from reports.documents.numbers import NONE, fixed
from reports.documents.sections.events import most_common
from reports.rows import EventRow

TITLE = "Each serious event across the arms"
LEAD = (
    "Most of these events are too rare for a trial of this size to compare. A large p does not show that the "
    "arms are alike, so read the interval. No p is adjusted for the number of events tested."
)
METHODS = (
    "Subjects with the event. The difference is all active arms' percentage less control's, with Newcombe's "
    "95% interval. The p is from the Fisher-Freeman-Halton exact test that every arm has the same risk. It "
    "takes the arms' sizes as fixed, and ignores when their subjects were enrolled. The tables by organ "
    "class and term have every arm's count. An event of special interest also counts if the site marked it "
    "as one, whatever its coded term."
)
SMALLEST_P = 0.001


def each_serious_event(breakdown: Breakdown) -> Section:
    cut = breakdown.cut
    serious = [row for row in cut.events if row.is_serious]
    if not serious:
        return Section(TITLE, [Text("None has been reported.")])
    of_interest = {}
    for code, label in cut.special_interest.items():
        of_interest[label] = [row for row in serious if code in row.special_interest]
    by_term = most_common(breakdown, serious, lambda row: row.term)

    blocks: list[Block] = [Text(LEAD, "follows")]
    if of_interest:
        blocks.append(_table(breakdown, of_interest, "Serious events of special interest, across the arms"))
    blocks.append(_table(breakdown, by_term, "Serious events by coded term, across the arms"))
    blocks.append(note(METHODS))
    return Section(TITLE, blocks)


def _table(breakdown: Breakdown, kinds: dict[str, list[EventRow]], title: str) -> Table:
    control, *active_arms = breakdown.arms
    all_active = breakdown.for_safety().pools[-1]
    sizes = [group.size for group in breakdown.arms]
    lines = []
    for label, events in kinds.items():
        affected = [group.count_having(events) for group in breakdown.arms]
        cells = [
            label,
            _highest_arms(active_arms, events),
            fraction(control.count_having(events), control.size),
            fraction(all_active.count_having(events), all_active.size),
            str(breakdown.difference(all_active, events) or NONE),
            _p_text(homogeneity_p(affected, sizes, SEED)),
        ]
        lines.append(Line(cells))
    head = ["Event", "Highest active arm", control.name, all_active.name, "Difference", "p, all arms"]
    return Table(head, lines, (27, 25), title, weights=(1, 1.1, 1.3, 0.8))


def _highest_arms(groups: Sequence[Group], events: Sequence[EventRow]) -> str:
    """Return the arm with the highest risk, or each of those that share it."""
    risks = {group: group.risk(events) for group in groups if group.count_having(events)}
    if not risks:
        return NONE
    highest = max(risk.count / risk.total for risk in risks.values())
    texts = []
    for group, risk in risks.items():
        if risk.count / risk.total == highest:
            texts.append(f"{group.name}: {fraction(risk.count, risk.total)}")
    return "; ".join(texts)


def _p_text(p_value: float | None) -> str:
    if p_value is None:
        return NONE
    if p_value < SMALLEST_P:
        return f"<{SMALLEST_P}"
    # The third decimal of a large p is Monte Carlo error.
    return fixed(p_value, 3 if p_value < 0.1 else 2)
