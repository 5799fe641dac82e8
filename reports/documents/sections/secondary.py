"""The final report's continuous outcomes, survival and incidence of serious events."""

from dataclasses import astuple

import numpy as np

from adaptive.engine.inputs import Design
from adaptive.final.continuous import fit_continuous
from adaptive.final.estimate import Estimate
from adaptive.final.incidence import fit_incidence
from adaptive.final.logistic import NotConverged
from adaptive.final.survival import survival_draws
from reports.documents.blocks import Block, Cell, Figure, Heading, Line, Section, Table, Text, callout, note
from reports.documents.figures import general, trial
from reports.documents.numbers import NONE, fixed, quartiles, share
from reports.documents.sections.deaths import CENSORING, survival_figure
from reports.documents.sections.final import SEED, covariates_of, labels_of, subjects_of
from reports.documents.view import View


def _interval(estimate: Estimate | None, places: int, scale: float = 1) -> Cell:
    if estimate is None:
        return NONE
    return "{} ({}–{})".format(*(fixed(scale * each, places) for each in astuple(estimate)))


def continuous(view: View) -> Section:
    cut, design, blocks = view.cut, Design.from_json(view.cut.design), list[Block]()
    for name in cut.reporting.final.continuous:
        measure = cut.measures[name]
        fit = fit_continuous(
            subjects_of(cut).arms,
            covariates_of(cut, [name])[:, 0],
            design,
            skewed=measure.is_skewed,
            seed=SEED,
        )
        blocks.append(Heading(measure.title))
        if fit is None:
            blocks.append(Text("There are too few values, or they are all the same."))
        elif failures := fit[1].failures(design):
            blocks.append(callout(f"There is no result. {' '.join(failures)}"))
        else:
            levels = [astuple(arm.level) for arm in fit[0]]
            figure = general.intervals(
                {"": levels}, [group.name for group in view.arms], measure.title, references=[[levels[0][0]]]
            )
            lines = [
                Line(
                    [
                        group.name,
                        str(arm.subjects),
                        " ".join(quartiles(view.numbers(group, name), measure.places)),
                        _interval(arm.level, measure.places),
                        fixed(arm.p_best, 3),
                        fixed(arm.p_better, 3),
                    ]
                )
                for group, arm in zip(view.arms, fit[0], strict=True)
            ]
            scale = "The model is of log(1 + x), and is shown turned back. " * measure.is_skewed
            blocks += [
                Figure(
                    figure,
                    f"{scale}The posterior mean ± 1.96 SD; the dashed line is control. Less is better.",
                ),
                Table(
                    ["Arm", "Subjects", "Median (quartiles)", "Model", "P(lowest)", "P(below control)"],
                    lines,
                    (18,),
                ),
            ]
    return Section(
        "Continuous outcomes",
        [
            *blocks,
            note("Only subjects with a value count. Those who died early were monitored for less time."),
        ],
    )


def survival(view: View) -> Section:
    cut, rng, draws = view.cut, np.random.default_rng(SEED), {}
    for group in view.arms:
        rows = group.of(cut.progress)
        days, died = (
            np.array([row.last_day for row in rows], dtype=int),
            np.array([row.died for row in rows], dtype=bool),
        )
        draws[group.name] = survival_draws(days, died, cut.last_day, rng)
    curves = {
        name: trial.Curve(*100 * np.quantile(each, (0.5, 0.025, 0.975), axis=0))
        for name, each in draws.items()
    }
    control, days_shown, lines = draws[view.arms[0].name], list(cut.landmarks.values()), []
    for group in view.arms:
        own = draws[group.name]
        higher = [
            NONE if own is control else fixed((own[:, day] > control[:, day]).mean(), 2) for day in days_shown
        ]
        cells = [
            (str(_interval(Estimate.of(own[:, day]), 0, 100)), *([f"P(above control) {p}"] * (p != NONE)))
            for day, p in zip(days_shown, higher, strict=True)
        ]
        lines.append(
            Line([group.name, share(sum(row.died for row in group.of(cut.progress)), group.size), *cells])
        )
    return Section(
        "Bayesian survival",
        [
            survival_figure(view, curves, "The posterior median, with its 95% interval."),
            Table(["Arm", "Deaths", *(f"Alive at day {day}, %" for day in days_shown)], lines, (20,)),
            note(
                f"Death from any cause. Each arm is fitted alone, with a prior worth one subject. {CENSORING}"
            ),
        ],
    )


def incidence(view: View) -> Section:
    cut, rng, blocks = view.cut, np.random.default_rng(SEED), list[Block]()
    serious, names = [row for row in cut.events if row.is_serious], cut.reporting.final.safety_covariates
    kinds = {"Any serious event": serious}
    if cut.special_interest:
        kinds["A serious event of special interest"] = [row for row in serious if row.special_interest]
    for title, events in kinds.items():
        affected = {row.subject for row in events}
        had_one = np.array([row.subject in affected for row in cut.assigned])
        try:
            plain, adjusted = (
                fit_incidence(subjects_of(cut).arms, had_one, covariates_of(cut, each), len(view.arms), rng)
                for each in ((), names)
            )
        except NotConverged as failure:
            blocks += [Heading(title), callout(f"There is no result. {failure}")]
            continue
        risks = {
            label: [(100 * arm.risk.value, 100 * arm.risk.low, 100 * arm.risk.high) for arm in fit]
            for label, fit in (("Plain", plain), ("Adjusted", adjusted))
        }
        lines = [
            Line(
                [
                    group.name,
                    share(group.having(events), group.size),
                    *(
                        cell
                        for arm in arms
                        for cell in (_interval(arm.odds_ratio, 2), fixed(arm.p_higher, 2))
                    ),
                ]
            )
            for group, *arms in zip(view.arms, plain, adjusted, strict=True)
        ]
        blocks += [
            Heading(title),
            Figure(
                general.intervals(
                    risks, [group.name for group in view.arms], "Subjects, %", across=2, limits=(0, 100)
                ),
                "The posterior median and 95% interval of each arm's risk.",
            ),
            Table(
                [
                    "Arm",
                    "With an event",
                    "Odds ratio",
                    "P(above control)",
                    "Adjusted odds ratio",
                    "P(above control)",
                ],
                lines,
                (17,),
            ),
        ]
    return Section(
        "Incidence of serious events",
        [
            *blocks,
            note(f"Bayesian logistic regression, against control. Adjusted for: {labels_of(cut, names)}."),
        ],
    )
