"""The final outcome under each of the study's rules for what is favorable, and where the rules differ."""

from collections.abc import Iterator
from functools import partial

from reports.cut import AssignedRow
from reports.documents.blocks import Block, Cell, Heading, note
from reports.documents.breakdown import Breakdown, Group
from reports.documents.numbers import out_of
from reports.interim_rows import OutcomeRule

FAVORABLE = "1"


def by_each_rule(breakdown: Breakdown) -> Iterator[Block]:
    """Yield the table of favorable outcomes by rule and arm, with its heading and note."""
    cut = breakdown.cut
    rules = cut.outcome_rules
    if rules is None:
        yield note("The outcome under each rule for what is favorable is not in this data cut.")
    if not rules:
        return
    own_rule, *other_rules = rules

    def favorable(rule: OutcomeRule, group: Group) -> Cell:
        finals = [_final(row, rule) for row in group.select(cut.assigned)]
        known = [final for final in finals if final]
        return out_of(known.count(FAVORABLE), len(known))

    lines = [breakdown.line(f"By {own_rule.label} (the study's rule)", partial(favorable, own_rule), "total")]
    for rule in other_rules:
        lines.append(breakdown.line(f"By {rule.label}", partial(favorable, rule)))
        # The denominator is the subjects whom both rules can judge.
        judged = [row for row in cut.assigned if _final(row, own_rule) and _final(row, rule)]
        differing = [row for row in judged if _final(row, own_rule) != _final(row, rule)]
        lines.append(breakdown.line("The rules differ", partial(_among, differing, judged), "group"))
        for favoring in (own_rule, rule):
            rows = [row for row in differing if _final(row, favoring) == FAVORABLE]
            lines.append(breakdown.line(f"Only by {favoring.label}", partial(_count, rows), "inner"))

    visit = cut.visits[cut.interviews[-1]]
    title = f"Favorable outcome at {visit}, by each rule" if other_rules else f"Favorable outcome at {visit}"
    yield Heading("What counts as favorable")
    yield from breakdown.tables("Favorable", lines, title)
    sentences = [f"By {rule.label}, the lowest favorable GOS-E is {rule.cutoffs}." for rule in rules]
    sentences.append("A death is unfavorable. A survivor whose baseline value is missing is left out.")
    if other_rules:
        sentences.append("Only the study's rule decides anything. A difference needs a result by both rules.")
    yield note(" ".join(sentences))


def _final(row: AssignedRow, rule: OutcomeRule) -> str:
    """Return the subject's final response under the rule: "1", "0", "D" or blank."""
    return row.finals_by_other_rules.get(rule.key, row.responses[-1])


def _among(rows: list[AssignedRow], among: list[AssignedRow], group: Group) -> Cell:
    return out_of(group.count_having(rows), group.count_having(among))


def _count(rows: list[AssignedRow], group: Group) -> Cell:
    return str(group.count_having(rows))
