"""The main-effects model of each arm's risk of a serious event (protocol §13.5.3.2)."""

from collections.abc import Iterator, Sequence

import numpy as np

from adaptive.final.incidence import Incidence, fit_incidence
from adaptive.final.logistic import NotConverged
from reports.documents.blocks import Block, Figure, Heading, Line, Section, Table, Text, callout, note
from reports.documents.breakdown import Breakdown
from reports.documents.figures import general
from reports.documents.final.formats import fraction, times, with_interval
from reports.documents.final.inputs import SEED, covariates_of, labels_of, subjects_of
from reports.documents.numbers import NONE, counted, fixed
from reports.documents.sections.events import about_unreported_deaths
from reports.rows import EventRow

# With fewer affected subjects, the odds ratios say more about the prior than about the arms.
FEWEST_AFFECTED = 10


def incidence(breakdown: Breakdown) -> Section:
    cut = breakdown.cut
    rng = np.random.default_rng(SEED)
    covariates = labels_of(cut, cut.reporting.final.safety_covariates)
    blocks: list[Block] = [
        Text(
            "Bayesian logistic regression on the arm, in all who were randomized, however long they were "
            f"followed. Adjusted for: {covariates}. An arm with no event owes its odds ratio to the prior.",
            "follows",
        )
    ]
    for title, events in _kinds(breakdown).items():
        blocks.append(Heading(title))
        blocks += _incidence_blocks(breakdown, events, rng)
    if cut.special_interest:
        blocks.append(
            note(
                f"An event of special interest has its own model if it was serious in {FEWEST_AFFECTED} or "
                "more subjects. The next section compares every serious event, however rare."
            )
        )
    blocks += about_unreported_deaths(breakdown)
    return Section("Incidence of serious events", blocks)


def _kinds(breakdown: Breakdown) -> dict[str, list[EventRow]]:
    """Return the events of each kind that gets a model, by its title."""
    cut = breakdown.cut
    serious = [row for row in cut.events if row.is_serious]
    kinds = {"Any serious event": serious}
    if cut.special_interest:
        kinds["A serious event of special interest"] = [row for row in serious if row.special_interest]
    for code, label in cut.special_interest.items():
        events = [row for row in serious if code in row.special_interest]
        if breakdown.everyone.count_having(events) >= FEWEST_AFFECTED:
            kinds[f"{label}, serious"] = events
    return kinds


def _incidence_blocks(
    breakdown: Breakdown, events: Sequence[EventRow], rng: np.random.Generator
) -> Iterator[Block]:
    cut = breakdown.cut
    affected = {row.subject for row in events}
    if not affected:
        yield Text("No subject had one, so there is nothing to compare.")
        return
    if breakdown.arms[0].size in (0, breakdown.everyone.size):
        yield Text("Control, or every active arm, has no subjects, so there is nothing to compare.")
        return
    arms = subjects_of(cut).arms
    had_event = np.array([row.subject in affected for row in cut.assigned])
    no_covariates = covariates_of(cut, [])
    covariates = covariates_of(cut, cut.reporting.final.safety_covariates)
    try:
        unadjusted = fit_incidence(arms, had_event, no_covariates, len(breakdown.arms), rng)
        adjusted = fit_incidence(arms, had_event, covariates, len(breakdown.arms), rng)
    except NotConverged as failure:
        yield callout(f"There is no result. {failure}")
        return

    if len(affected) < FEWEST_AFFECTED:
        yield Text(f"Only {counted(len(affected), 'subject')} had one, so these figures lean on the prior.")
    names = [group.name for group in breakdown.arms]
    risks = {"Unadjusted": _risks(breakdown, unadjusted), "Adjusted": _risks(breakdown, adjusted)}
    picture = general.intervals(risks, names, "Subjects, %", across=2, limits=(0, 100))
    yield Figure(picture, "The posterior median and 95% credible interval of each arm's risk.")
    yield _table(breakdown, events, unadjusted, adjusted)


def _risks(breakdown: Breakdown, arms: Sequence[Incidence]) -> list[general.Interval | None]:
    risks: list[general.Interval | None] = []
    for group, arm in zip(breakdown.arms, arms, strict=True):
        risk = (100 * arm.risk.value, 100 * arm.risk.low, 100 * arm.risk.high)
        risks.append(risk if group.size else None)
    return risks


def _table(
    breakdown: Breakdown,
    events: Sequence[EventRow],
    unadjusted: Sequence[Incidence],
    adjusted: Sequence[Incidence],
) -> Table:
    lines = []
    for group, unadjusted_arm, adjusted_arm in zip(breakdown.arms, unadjusted, adjusted, strict=True):
        cells = [group.name, fraction(group.count_having(events), group.size)]
        for arm in (unadjusted_arm, adjusted_arm):
            comparison = [with_interval(arm.odds_ratio, times), fixed(arm.p_higher, 2)]
            cells += comparison if group.size else [NONE, NONE]
        lines.append(Line(cells))
    head = ["Arm", "With an event", "Odds ratio", "P(above control)"]
    head += ["Adjusted odds ratio", "P(above control)"]
    return Table(head, lines, widths=(17,), weights=(1, 1.3, 1, 1.3, 1))
