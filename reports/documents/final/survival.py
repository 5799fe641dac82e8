"""Each arm's Bayesian survival curve, compared with control's (protocol §13.5.1)."""

import numpy as np

from adaptive.engine.inputs import Floats
from adaptive.final.estimate import Estimate
from adaptive.final.survival import survival_draws
from reports.documents.blocks import Cell, Line, Section, Table, note
from reports.documents.breakdown import Breakdown
from reports.documents.figures import trial
from reports.documents.final.formats import fraction, with_interval
from reports.documents.final.inputs import SEED
from reports.documents.numbers import NONE, fixed
from reports.documents.sections.deaths import days_estimated, survival_data, survival_figure

ABOUT_THE_MODEL = (
    "Death from any cause. Each arm is fitted alone, with a prior worth one subject, which draws these "
    "figures a little away from the Kaplan-Meier estimates. "
    "A dash means that too few survivors were followed that long."
)


def survival(breakdown: Breakdown) -> Section:
    cut = breakdown.cut
    rng = np.random.default_rng(SEED)
    # Each arm's draws are [draw, day].
    draws = {}
    curves = {}
    for group in breakdown.arms:
        rows = group.select(cut.progress)
        days, died = survival_data(rows)
        days_followed = days_estimated(rows, cut)
        draws[group.name] = survival_draws(days, died, cut.last_day, rng)[:, :days_followed]
        middle, low, high = 100 * np.quantile(draws[group.name], (0.5, 0.025, 0.975), axis=0)
        curves[group.name] = trial.Curve(middle, low, high)

    control_draws = draws[breakdown.arms[0].name]
    dead = [row for row in cut.progress if row.died]
    landmark_days = list(cut.landmarks.values())
    lines = []
    for group in breakdown.arms:
        cells: list[Cell] = [group.name, fraction(group.count_having(dead), group.size)]
        cells += [_alive_cell(draws[group.name], control_draws, day) for day in landmark_days]
        lines.append(Line(cells))
    head = ["Arm", "Deaths"] + [f"Alive at day {day}, %" for day in landmark_days]
    return Section(
        "Bayesian survival",
        [
            survival_figure(breakdown, curves, "The posterior median, with its 95% credible interval."),
            Table(head, lines, (20,), "Posterior survival to each visit"),
            note(ABOUT_THE_MODEL),
        ],
    )


def _alive_cell(draws: Floats, control_draws: Floats, day: int) -> Cell:
    if day >= draws.shape[1]:
        return NONE
    alive = with_interval(Estimate.of(draws[:, day]), lambda chance: fixed(100 * chance, 0))
    if draws is control_draws or day >= control_draws.shape[1]:
        return alive
    p_above = (draws[:, day] > control_draws[:, day]).mean()
    return alive, f"P(above control) {fixed(p_above, 2)}"
