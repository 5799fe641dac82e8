"""Page one of the closed and safety reports: what the board's chair needs, if they read no further."""

from collections.abc import Iterator

from hobit.trial.times import show_date
from randomization.arm_status import closed_after
from reports.documents import signals
from reports.documents.blocks import Block, Cell, Line, Section, Table, Text, callout, note
from reports.documents.breakdown import Breakdown, Group
from reports.documents.differences import chance_of_excess
from reports.documents.numbers import NONE, counted, percent
from reports.documents.sections import interims
from reports.documents.sections.since import news
from reports.documents.signals import Harm, Signal
from reports.rows import EventRow

# How many lines each ranking gets. Serious events are ranked apart, or common mild ones would crowd them out.
SERIOUS_IN_POOLS = 3
SPECIAL_IN_POOLS = 2
OTHERS_IN_POOLS = 1
SERIOUS_IN_ARMS = 2
OTHERS_IN_ARMS = 1
UNLIKELY = 0.05
ABOUT_DIFFERENCES = (
    "Differences are from {reference}, in percentage points (95% interval). Serious events come first, and "
    "each kind is ranked by the interval's lower end. They are the clearest of many, so some will be chance. "
    "To suspend an arm, open Arms in hobit."
)


def first_page(breakdown: Breakdown, *, with_advice: bool) -> Section:
    """Return page one. With `with_advice`, it starts with what the latest interim advises."""
    blocks: list[Block] = []
    if with_advice:
        blocks.append(callout(interims.advice(breakdown)))
    blocks += clearest_signal(breakdown)
    standing = _standing(breakdown)
    if with_advice and breakdown.cut.next_interim_at:
        standing += f" The next interim is due on {show_date(breakdown.cut.next_interim_at)}."
    blocks.append(Text(standing))
    if sentences := news(breakdown):
        blocks.append(Text(" ".join(sentences)))
    headline = [
        signals.death(breakdown),
        signals.any_serious_event(breakdown),
        signals.related_serious_event(breakdown),
    ]
    lines = [breakdown.subjects_with(harm.label, harm.rows) for harm in headline]
    blocks += breakdown.tables("Subjects with", lines, "Deaths and serious events")
    blocks += _largest_differences(breakdown.for_safety())
    return Section("Summary", blocks, has_own_page=True)


def clearest_signal(breakdown: Breakdown) -> Iterator[Text]:
    """Yield the one arm's serious harm that stands out most, if its whole interval lies above zero."""
    control = breakdown.control
    if control is None:
        return
    harms = [signals.death(breakdown), *signals.serious_harms(breakdown)]
    clearest = signals.clearest_in_arms(breakdown, harms, 1)
    if not clearest or clearest[0].difference.lower <= 0:
        return
    harm = clearest[0].harm
    arm = clearest[0].group
    text = (
        f"The clearest safety signal is in arm {arm.name}: “{harm.label}” in {_fraction(arm, harm)}, "
        f"against {_fraction(control, harm)} in control."
    )
    # Bonferroni's bound. Among so many intervals, one often lies above zero though no arm does harm.
    comparisons = len(harms) * (len(breakdown.arms) - 1)
    chance = comparisons * chance_of_excess(arm.risk(harm.rows), control.risk(harm.rows))
    if chance < UNLIKELY:
        text += f" Chance is unlikely to explain it, even among {counted(comparisons, 'such comparison')}."
    else:
        text += f" Among {counted(comparisons, 'such comparison')}, chance alone could give it."
    events = [row for row in arm.select(harm.rows) if isinstance(row, EventRow)]
    if events and not any(row.is_related for row in events):
        text += " None of these was judged related, but those judgments saw no counts by arm."
    yield callout(text)


def _standing(breakdown: Breakdown) -> str:
    cut = breakdown.cut
    enrolled = breakdown.everyone.size
    deaths = len(signals.death(breakdown).rows)
    text = f"Enrollment is {cut.enrolment}, with {enrolled} of at most {cut.max_subjects} subjects."
    if enrolled:
        text += f" {counted(deaths, 'death')} ({percent(deaths / enrolled)})"
        if unreported := sum(not row.is_reported for row in cut.events):
            text += f", {unreported} with no fatal event reported"
        text += "."
    if cut.possible_events:
        possible = counted(len(cut.possible_events), "possible serious event")
        text += f" Not counted yet: {possible}, in draft or told of at follow-up."
    if closed := sorted(map(breakdown.name_of_active, closed_after(cut.arm_changes))):
        text += f" Suspended or dropped: {', '.join(closed)}."
    return text


def _largest_differences(breakdown: Breakdown) -> Iterator[Block]:
    control = breakdown.reference
    if control is None or not control.size:
        return
    death = signals.death(breakdown)
    serious = signals.serious_harms(breakdown)
    special = signals.special_harms(breakdown)
    others = signals.other_harms(breakdown)
    pooled = [
        death,
        signals.any_serious_event(breakdown),
        signals.related_serious_event(breakdown),
        *signals.clearest_in_pools(breakdown, serious, SERIOUS_IN_POOLS),
        *signals.clearest_in_pools(breakdown, special, SPECIAL_IN_POOLS),
        *signals.clearest_in_pools(breakdown, others, OTHERS_IN_POOLS),
    ]
    yield _pooled_table(breakdown, control, pooled)
    # With one active arm, that arm is the pool.
    if len(breakdown.arms) > 2:
        single = signals.clearest_in_arms(breakdown, [death, *serious], SERIOUS_IN_ARMS)
        single += signals.clearest_in_arms(breakdown, [*special, *others], OTHERS_IN_ARMS)
        yield (
            _single_arm_table(control, single)
            if single
            else Text("No arm has more of any event than control.")
        )
    yield note(ABOUT_DIFFERENCES.format(reference=control.name))


def _pooled_table(breakdown: Breakdown, control: Group, harms: list[Harm]) -> Table:
    head: list[Cell] = ["Subjects with", control.name]
    weights = [1.0]
    for pool in breakdown.pools:
        head += [pool.name, "Difference"]
        weights += [1.1, 1.2]
    lines = []
    for harm in harms:
        cells = [harm.label, _fraction(control, harm)]
        for pool in breakdown.pools:
            difference = breakdown.difference(pool, harm.rows, harm.among)
            cells += [_fraction(pool, harm), str(difference or NONE)]
        lines.append(Line(cells))
    label_width = max(100 - 11.4 * sum(weights), 16)
    return Table(head, lines, [label_width], "The largest safety differences", weights)


def _single_arm_table(control: Group, single: list[Signal]) -> Table:
    lines = []
    for signal in single:
        harm = signal.harm
        cells = [harm.label, signal.group.name, _fraction(signal.group, harm), _fraction(control, harm)]
        # Emphasized if the whole interval lies above zero.
        style = "total" if signal.difference.lower > 0 else ""
        lines.append(Line([*cells, str(signal.difference)], style))
    head = ["Subjects with", "Arm", "In that arm", control.name, "Difference"]
    return Table(head, lines, (42, 15), "The clearest excesses in one arm", weights=(1, 1, 1.3))


def _fraction(group: Group, harm: Harm) -> str:
    """Format a count with its denominator and percentage, as in "3/6 (50%)"."""
    risk = group.risk(harm.rows, harm.among)
    if not risk.total:
        return NONE
    return f"{risk.count}/{risk.total} ({percent(risk.count / risk.total)})"
