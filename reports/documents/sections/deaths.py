"""Deaths, and Kaplan-Meier curves with the numbers at risk."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from adaptive.engine.inputs import Ints
from reports.cut import Cut
from reports.documents.blocks import Block, Figure, Line, Section, long_table, note
from reports.documents.breakdown import Breakdown, Group
from reports.documents.figures import trial
from reports.documents.numbers import NONE, Z, percent
from reports.documents.sections.events import about_differences
from reports.rows import ProgressRow

NO_CAUSE = "No fatal event reported"
CENSORING = (
    "Everyone not known to have died is censored at their last real contact. A death is usually learned of "
    "at once, but survival only at the next contact, so survival is understated while follow-up is "
    "incomplete. Deaths missed among those who are out of contact work the other way."
)
# The rule behind a stored cut that was not censored at the last contact.
CENSORING_AT_CUTOFF = (
    "In this data cut, subjects in follow-up count as alive up to the cutoff, which overstates survival if "
    "a death is not yet known. Those who withdrew count up to that day, and those who are lost, unreached "
    "or overdue up to their last real contact."
)
ABOUT_THE_TABLE = (
    "Survival is the Kaplan-Meier estimate, censored as stated under the figure. "
    "A dash means that too few survivors were followed that long."
)
WHERE_IT_ENDS = (
    "A curve ends, and the table has a dash, once too few survivors are followed for a fair estimate: under "
    "half of those who have been in the trial that long, or under a tenth of them all. Those at risk would "
    "then be very few, or mostly subjects who later died."
)


def survival_data(rows: Sequence[ProgressRow]) -> tuple[Ints, NDArray[np.bool_]]:
    """Return each subject's last day of follow-up, and whether they died on it."""
    days = np.array([row.last_day for row in rows], dtype=int)
    died = np.array([row.died for row in rows], dtype=bool)
    return days, died


def kaplan_meier(rows: Sequence[ProgressRow], last_day: int) -> trial.Curve:
    """Return the Kaplan-Meier curve, with a 95% interval from Greenwood's variance on the log-log scale.

    The curve ends when nobody is followed any longer, unless all have died.
    """
    days, died = survival_data(rows)
    # Comparing with a column of days gives [day, subject].
    day_column = np.arange(last_day + 1)[:, None]
    at_risk = (days >= day_column).sum(axis=1)
    deaths = ((days == day_column) & died).sum(axis=1)
    alive = np.cumprod(1 - deaths / np.maximum(at_risk, 1))
    variance = np.cumsum(deaths / np.maximum(at_risk * (at_risk - deaths), 1))
    # The log-log scale is undefined at 0 and 1. There 0.5 stands in, and any power gives back the 0 or 1.
    is_inside = (alive > 0) & (alive < 1)
    power = np.exp(Z * np.sqrt(variance) / -np.log(np.where(is_inside, alive, 0.5)))
    low = alive**power
    high = alive ** (1 / power)
    known = (at_risk > 0) | (alive == 0)
    return trial.Curve(100 * alive[known], 100 * low[known], 100 * high[known])


def days_estimated(rows: Sequence[ProgressRow], cut: Cut) -> int:
    """Return for how many days, from day 0, survival can be estimated. `WHERE_IT_ENDS` gives the rule."""
    if not rows:
        return 0
    survivors = [row for row in rows if not row.died]
    last_contacts = np.array([row.last_day for row in survivors])
    days_in_trial = np.array([(cut.at.date() - row.randomized_on).days for row in survivors])
    for day in range(cut.last_day + 1):
        followed = (last_contacts >= day).sum()
        could_be_followed = (days_in_trial >= day).sum()
        if 2 * followed < could_be_followed or 10 * followed < len(survivors):
            return day
    return cut.last_day + 1


def _shown_curve(rows: Sequence[ProgressRow], cut: Cut) -> trial.Curve:
    return kaplan_meier(rows, last_day=days_estimated(rows, cut) - 1)


def numbers_at_risk(breakdown: Breakdown, group: Group) -> dict[int, int]:
    """Return how many of the group's subjects are still followed, on day 0 and on each landmark day."""
    rows = group.select(breakdown.cut.progress)
    at_risk = {}
    for day in (0, *breakdown.cut.landmarks.values()):
        at_risk[day] = sum(row.last_day >= day for row in rows)
    return at_risk


def survival_figure(breakdown: Breakdown, curves: dict[str, trial.Curve], caption: str) -> Figure:
    at_risk = {group.name: numbers_at_risk(breakdown, group) for group in breakdown.compared}
    control = None
    if breakdown.control:
        control = curves[breakdown.control.name]
        caption += " The dashed line is control."
    censoring = CENSORING if breakdown.cut.is_censored_at_last_contact else CENSORING_AT_CUTOFF
    return Figure(trial.survival(curves, at_risk, control), f"{caption} {censoring} {WHERE_IT_ENDS}")


def deaths(breakdown: Breakdown) -> Section:
    """Return the section on deaths and survival."""
    breakdown = breakdown.for_safety()
    cut = breakdown.cut
    dead = [row for row in cut.progress if row.died]
    curves = {group.name: _shown_curve(group.select(cut.progress), cut) for group in breakdown.groups}

    lines = [breakdown.subjects_with("Deaths", dead, "group")]
    for day in cut.landmarks.values():
        dead_by_then = [row for row in dead if row.last_day <= day]
        lines.append(_count_line(breakdown, f"By day {day}", dead_by_then))
    with_fatal_event = {row.subject for row in cut.events if row.is_fatal and row.is_reported}
    if unexplained := [row for row in dead if row.subject not in with_fatal_event]:
        lines.append(_count_line(breakdown, "With no fatal event reported", unexplained))
    for day in cut.landmarks.values():
        lines.append(_alive_line(breakdown, curves, day))

    blocks: list[Block] = []
    if cut.progress:
        compared = {group.name: curves[group.name] for group in breakdown.compared}
        blocks.append(survival_figure(breakdown, compared, "Kaplan-Meier curves, with 95% intervals."))
    blocks += breakdown.tables("", lines, "Deaths, and survival to each visit")
    blocks.append(note(ABOUT_THE_TABLE))
    blocks += about_differences(breakdown)
    blocks += _death_listing(breakdown, dead)
    return Section("Deaths and survival", blocks, is_wide=breakdown.is_wide)


def _count_line(breakdown: Breakdown, label: str, rows: Sequence[ProgressRow]) -> Line:
    return breakdown.line(label, lambda group: str(group.count_having(rows)), "inner")


def _alive_line(breakdown: Breakdown, curves: dict[str, trial.Curve], day: int) -> Line:
    def cell(group: Group) -> tuple[str, str]:
        curve = curves[group.name].middle
        alive = percent(curve[day] / 100) if day < len(curve) else NONE
        return alive, f"{numbers_at_risk(breakdown, group)[day]} at risk"

    return breakdown.line(f"Alive at day {day}", cell)


def _death_listing(breakdown: Breakdown, dead: Sequence[ProgressRow]) -> Iterator[Block]:
    """Yield a listing of the deaths, unless the arms are pooled.

    The cause is a coded term, and never the site's own words, which can name the treatment.
    """
    if not breakdown.arms or not dead:
        return
    causes: dict[str, set[str]] = {}
    for event in breakdown.cut.events:
        if event.is_fatal and event.is_reported:
            causes.setdefault(event.subject, set()).add(event.term)
    lines = []
    for group in breakdown.arms:
        for row in sorted(group.select(dead), key=lambda row: row.last_day):
            terms = sorted(causes.get(row.subject, [NO_CAUSE]))
            lines.append(Line([group.name, row.subject, str(row.last_day), "; ".join(terms)]))
    head = ["Arm", "Subject", "Day", "Cause: the fatal event, as coded"]
    yield from long_table(head, lines, widths=(20, 18, 8, 54), title="Each death")
