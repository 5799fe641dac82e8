"""The final report's continuous outcomes, survival and incidence of serious events."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple

import numpy as np

from adaptive.engine.inputs import Design
from adaptive.final.continuous import fit_continuous
from adaptive.final.estimate import Estimate
from adaptive.final.incidence import Incidence, fit_incidence
from adaptive.final.logistic import NotConverged
from adaptive.final.survival import survival_draws
from reports.documents.blocks import Block, Cell, Figure, Heading, Line, Section, Table, Text, callout, note
from reports.documents.breakdown import Breakdown
from reports.documents.figures import general, trial
from reports.documents.numbers import NONE, fixed, quartiles, share
from reports.documents.sections.deaths import survival_data, survival_figure
from reports.documents.sections.events import about_unreported_deaths
from reports.documents.sections.final import SEED, covariates_of, labels_of, subjects_of
from reports.rows import EventRow


def _interval_text(estimate: Estimate | None, places: int, scale: float = 1) -> str:
    """Format an estimate with its interval, as in "1.20 (0.80–1.90)"."""
    if estimate is None:
        return NONE
    value, low, high = (fixed(scale * number, places) for number in astuple(estimate))
    return f"{value} ({low}–{high})"


def continuous(breakdown: Breakdown) -> Section:
    """Return the section that fits the dose model to each continuous outcome."""
    blocks: list[Block] = []
    for name in breakdown.cut.reporting.final.continuous:
        blocks += _continuous_blocks(breakdown, name)
    blocks.append(
        note("Only subjects with a value count. Those who died early were monitored for less time.")
    )
    return Section("Continuous outcomes", blocks)


def _continuous_blocks(breakdown: Breakdown, name: str) -> Iterator[Block]:
    cut = breakdown.cut
    design = Design.from_json(cut.design)
    measure = cut.measures[name]
    values = covariates_of(cut, [name])[:, 0]
    fit = fit_continuous(subjects_of(cut).arms, values, design, skewed=measure.is_skewed, seed=SEED)
    yield Heading(measure.title)
    if fit is None:
        yield Text("There are too few values, or they are all the same.")
        return
    arms, diagnostics = fit
    if failures := diagnostics.failures(design):
        yield callout(f"There is no result. {' '.join(failures)}")
        return

    names = [group.name for group in breakdown.arms]
    levels = [astuple(arm.level) for arm in arms]
    control_level = arms[0].level.value
    caption = "The posterior mean ± 1.96 SD; the dashed line is control. Less is better."
    if measure.is_skewed:
        caption = f"The model is of log(1 + x), and is shown on the original scale. {caption}"
    yield Figure(general.intervals({"": levels}, names, measure.title, references=[[control_level]]), caption)

    lines = []
    for group, arm in zip(breakdown.arms, arms, strict=True):
        cells = [
            group.name,
            str(arm.subjects),
            " ".join(quartiles(breakdown.numbers(group, name), measure.places)),
            _interval_text(arm.level, measure.places),
            fixed(arm.p_best, 3),
            fixed(arm.p_better, 3),
        ]
        lines.append(Line(cells))
    head = ["Arm", "Subjects", "Median (quartiles)", "Model", "P(lowest)", "P(below control)"]
    yield Table(head, lines, widths=(18,))


def survival(breakdown: Breakdown) -> Section:
    """Return the section with each arm's posterior survival, compared with control's."""
    cut = breakdown.cut
    rng = np.random.default_rng(SEED)
    # Each arm's draws are [draw, day].
    draws = {}
    curves = {}
    for group in breakdown.arms:
        days, died = survival_data(group.select(cut.progress))
        draws[group.name] = survival_draws(days, died, cut.last_day, rng)
        middle, low, high = 100 * np.quantile(draws[group.name], (0.5, 0.025, 0.975), axis=0)
        curves[group.name] = trial.Curve(middle, low, high)

    control_draws = draws[breakdown.arms[0].name]
    landmark_days = list(cut.landmarks.values())
    lines = []
    for group in breakdown.arms:
        arm_draws = draws[group.name]
        deaths = sum(row.died for row in group.select(cut.progress))
        cells: list[Cell] = [group.name, share(deaths, group.size)]
        for day in landmark_days:
            texts = [_interval_text(Estimate.of(arm_draws[:, day]), places=0, scale=100)]
            if arm_draws is not control_draws:
                p_above = (arm_draws[:, day] > control_draws[:, day]).mean()
                texts.append(f"P(above control) {fixed(p_above, 2)}")
            cells.append(tuple(texts))
        lines.append(Line(cells))
    head = ["Arm", "Deaths"] + [f"Alive at day {day}, %" for day in landmark_days]
    return Section(
        "Bayesian survival",
        [
            survival_figure(breakdown, curves, "The posterior median, with its 95% interval."),
            Table(head, lines, widths=(20,)),
            note("Death from any cause. Each arm is fitted alone, with a prior worth one subject."),
        ],
    )


def incidence(breakdown: Breakdown) -> Section:
    """Return the section that compares each arm's risk of a serious event with control's."""
    cut = breakdown.cut
    rng = np.random.default_rng(SEED)
    serious = [row for row in cut.events if row.is_serious]
    kinds = {"Any serious event": serious}
    if cut.special_interest:
        kinds["A serious event of special interest"] = [row for row in serious if row.special_interest]
    blocks: list[Block] = []
    for title, events in kinds.items():
        blocks.append(Heading(title))
        blocks += _incidence_blocks(breakdown, events, rng)
    covariates = labels_of(cut, cut.reporting.final.safety_covariates)
    blocks.append(note(f"Bayesian logistic regression, against control. Adjusted for: {covariates}."))
    blocks += about_unreported_deaths(breakdown)
    return Section("Incidence of serious events", blocks)


def _incidence_blocks(
    breakdown: Breakdown, events: Sequence[EventRow], rng: np.random.Generator
) -> Iterator[Block]:
    cut = breakdown.cut
    arms = subjects_of(cut).arms
    affected = {row.subject for row in events}
    had_event = np.array([row.subject in affected for row in cut.assigned])
    no_covariates = covariates_of(cut, [])
    covariates = covariates_of(cut, cut.reporting.final.safety_covariates)
    try:
        unadjusted = fit_incidence(arms, had_event, no_covariates, len(breakdown.arms), rng)
        adjusted = fit_incidence(arms, had_event, covariates, len(breakdown.arms), rng)
    except NotConverged as failure:
        yield callout(f"There is no result. {failure}")
        return

    names = [group.name for group in breakdown.arms]
    risks = {"Unadjusted": _risk_intervals(unadjusted), "Adjusted": _risk_intervals(adjusted)}
    figure = general.intervals(risks, names, "Subjects, %", across=2, limits=(0, 100))
    yield Figure(figure, "The posterior median and 95% interval of each arm's risk.")

    lines = []
    for group, unadjusted_arm, adjusted_arm in zip(breakdown.arms, unadjusted, adjusted, strict=True):
        cells = [group.name, share(group.count_having(events), group.size)]
        for arm in (unadjusted_arm, adjusted_arm):
            cells += [_interval_text(arm.odds_ratio, 2), fixed(arm.p_higher, 2)]
        lines.append(Line(cells))
    head = [
        "Arm",
        "With an event",
        "Odds ratio",
        "P(above control)",
        "Adjusted odds ratio",
        "P(above control)",
    ]
    yield Table(head, lines, widths=(17,))


def _risk_intervals(arms: Sequence[Incidence]) -> list[general.Interval]:
    return [(100 * arm.risk.value, 100 * arm.risk.low, 100 * arm.risk.high) for arm in arms]
