"""A secondary analysis of the sliding score, which keeps the steps of the GOS-E that the dichotomy drops."""

from collections.abc import Iterator
from dataclasses import asdict, astuple
from functools import partial
from statistics import fmean, stdev

import numpy as np

from adaptive.engine.inputs import EMAX, Design
from adaptive.final.normal import NormalFit
from adaptive.final.sliding import FEWEST_SURVIVORS, fit_sliding_score, score_design
from reports.cut import Cut
from reports.documents.blocks import Block, Figure, Line, Section, Table, Text, callout, note
from reports.documents.breakdown import Breakdown
from reports.documents.figures import general
from reports.documents.final.effects import arm_labels
from reports.documents.final.formats import diagnostics_sentence, signed, with_interval
from reports.documents.final.inputs import SEED, design_of, subjects_of, with_outcome
from reports.documents.numbers import NONE, counted, fixed

TITLE = "Secondary: the sliding score"
LEAD = (
    "This analysis does not change the verdict. A subject's score is their final GOS-E less the lowest one "
    "that is favorable for them, so 0 or more is favorable. A death scores as the vegetative state does. The "
    "observed means are of the known outcomes. The model also imputes a missing score from the latest early "
    "response, and leaves out a subject who has none."
)
TOO_FEW = (
    f"There are too few scores to compare the arms. The model needs {FEWEST_SURVIVORS} survivors' scores, "
    "some score in both control and an active arm, and scores that differ."
)
_steps = partial(signed, places=2)


def sliding_score(breakdown: Breakdown) -> Section:
    cut = breakdown.cut
    if all(row.cutoff is None for row in cut.assigned):
        return Section(TITLE, [Text("The sliding scores are not in this data cut.")])
    design = score_design(design_of(cut))
    # As a float, None becomes NaN.
    scores = np.array([row.sliding_score for row in cut.assigned], dtype=float)
    cutoffs = np.array([row.cutoff for row in cut.assigned], dtype=float)
    fit = fit_sliding_score(subjects_of(cut), scores, cutoffs, design, seed=SEED)

    blocks: list[Block] = [Text(LEAD, "follows")]
    if fit is None:
        blocks += [_table(breakdown, None), Text(TOO_FEW)]
    elif failures := fit.analysis.diagnostics.failures(design):
        blocks += [_table(breakdown, None), callout(f"There is no result. {' '.join(failures)}")]
    else:
        diagnostics = diagnostics_sentence(asdict(fit.analysis.diagnostics), design)
        blocks += [_forest_plot(breakdown, fit), _table(breakdown, fit)]
        blocks.append(note(f"{_priors(fit, design)} {diagnostics}"))
        blocks += _about_unscored_deaths(cut)
    return Section(TITLE, blocks)


def _table(breakdown: Breakdown, fit: NormalFit | None) -> Table:
    """Return the table by arm. Without a fit, it has only what was observed."""
    known = with_outcome(breakdown.cut)
    lines = []
    for group, (arm, label) in zip(breakdown.arms, arm_labels(breakdown).items(), strict=True):
        scores = [row.sliding_score for row in group.select(known) if row.sliding_score is not None]
        cells = [label, f"{len(scores)}/{group.size}", _mean_and_sd(scores)]
        if fit and group.size:
            result = fit.analysis.arms[arm - 1]
            cells.append(with_interval(fit.mean(arm), _steps))
            cells.append(with_interval(fit.difference(arm), _steps))
            cells.append(fixed(result.p_better, 3))
        elif fit:
            cells += [NONE] * 3
        lines.append(Line(cells))
    head = ["Arm", "With a score", "Observed mean (SD)"]
    weights = [0.8, 1.2]
    if fit:
        head += ["Modeled mean", "Difference from control", "P(better)"]
        weights += [1.7, 1.7, 0.8]
    return Table(head, lines, (20,), "The sliding score by arm, in steps of the GOS-E", weights)


def _mean_and_sd(scores: list[int]) -> str:
    if not scores:
        return NONE
    sd = stdev(scores) if len(scores) > 1 else None
    return f"{_steps(fmean(scores))} ({fixed(sd, 2)})"


def _forest_plot(breakdown: Breakdown, fit: NormalFit) -> Figure:
    labels = []
    differences = []
    for group, (arm, label) in zip(breakdown.arms, arm_labels(breakdown).items(), strict=True):
        if difference := fit.difference(arm):
            labels.append(label)
            differences.append(astuple(difference) if group.size else None)
    unit = "Mean score less control's, in steps of the GOS-E"
    picture = general.intervals({"": differences}, labels, unit, limits=(None, None), references=[[0]])
    caption = "The posterior mean and 95% credible interval. Right of the dashed line favors the arm."
    return Figure(picture, caption, "Difference from control in the sliding score")


def _priors(fit: NormalFit, design: Design) -> str:
    text = (
        f"The {design.model.upper()} model with a normal likelihood. The prior for control's mean is normal "
        f"at the mean of all scores, {_steps(fit.center)}, with an SD of {fixed(fit.control_prior_sd, 1)}."
    )
    if design.model == EMAX:
        emax_sd = fixed(fit.unit * design.emax_prior[1], 1)
        text += f" The curve starts from the same prior, and that for its full rise has an SD of {emax_sd}."
    return f"{text} The other priors are the design's, with a log-odds of 1 as {fixed(fit.unit, 2)} steps."


def _about_unscored_deaths(cut: Cut) -> Iterator[Text]:
    count = sum("D" in row.responses and row.cutoff is None for row in cut.assigned)
    if count:
        yield note(
            f"The baseline severity is not known for {counted(count, 'death')}. The model scores such a "
            "death at the subjects' mean cutoff, and the observed means leave it out."
        )
