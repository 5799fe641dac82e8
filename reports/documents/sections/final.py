"""The final analysis, by intent to treat (protocol §13.5).

docs/statistics/final-analysis.md states each model.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from adaptive.engine import fast
from adaptive.engine.double_check import analyze_with, double_check
from adaptive.engine.evidence import warnings_about
from adaptive.engine.inputs import Design, Floats, Subjects
from adaptive.engine.results import Analysis
from adaptive.engine.rules import EARLY_SUCCESS
from adaptive.final import missing
from adaptive.final.logistic import NotConverged
from adaptive.subject_table import response_codes
from reports.cut import Cut, CutInterim, Measured, has_option
from reports.documents.blocks import Block, Figure, Heading, Line, Section, Table, Text, callout, note
from reports.documents.breakdown import Breakdown
from reports.documents.figures import general
from reports.documents.numbers import NONE, counted, fixed, share
from reports.documents.sections import outcomes
from reports.documents.sections.interims import is_comparable
from reports.documents.sections.outcomes import Result
from reports.documents.stopping import stop_sentence, stopping_interim

# Fixed beforehand, so that nobody can try seeds until one gives the answer they like.
SEED = 1
PRIMARY = "Primary: longitudinal imputation"
VERDICTS = {"success": "Success", "no_success": "No success"}
# For a trial that was stopped, whose verdict does not come from the final thresholds.
THRESHOLDS = {"success": "Met", "no_success": "Not met"}


@dataclass(frozen=True)
class Fit:
    """One fit of the dose model: its result, or else the reason why it failed its checks."""

    result: Result | None
    problem: str = ""

    @classmethod
    def of(cls, analysis: Analysis, design: Design) -> "Fit":
        if failures := analysis.diagnostics.failures(design):
            return cls(None, " ".join(failures))
        return cls(analysis.as_json())

    def block(self, breakdown: Breakdown) -> Block:
        """Return the table of results, or a callout that says why there is none."""
        if self.result:
            return outcomes.results_table(breakdown, self.result)
        return callout(f"There is no result. {self.problem}")


def subjects_of(cut: Cut) -> Subjects:
    """Return the subjects' arms and responses, as the engines take them."""
    arms = [row.arm for row in cut.assigned]
    responses = [response_codes(row.responses) for row in cut.assigned]
    return Subjects(np.array(arms), np.array(responses))


def covariates_of(cut: Cut, names: Sequence[str]) -> Floats:
    """Return the measures as a matrix of [subject, column], with NaN for a missing value.

    A choice has an indicator column for each option after its first.
    """
    columns: list[list[float]] = []
    for name in names:
        values = [row.values[name] for row in cut.measured]
        if options := cut.measures[name].options:
            for option in options[1:]:
                columns.append([_indicator(value, option) for value in values])
        else:
            columns.append([value if isinstance(value, float) else np.nan for value in values])
    # The reshape keeps a row for each subject even when there are no columns.
    return np.array(columns, dtype=float).reshape(len(columns), len(cut.measured)).T


def _indicator(value: Measured, option: str) -> float:
    return float(option in value) if isinstance(value, tuple) else np.nan


def labels_of(cut: Cut, names: Sequence[str]) -> str:
    """Return the measures' labels, as a list within a sentence."""
    return "; ".join(cut.measures[name].label for name in names) or "no covariate"


def primary_fits(cut: Cut) -> dict[str, Fit]:
    """Return the primary analysis, and then the other ways of handling missing outcomes, by title."""
    subjects = subjects_of(cut)
    design = Design.from_json(cut.design)
    checked = double_check(subjects, design, seed=SEED, final=True)
    failures = checked.failures(design)
    primary = Fit(None, " ".join(failures)) if failures else Fit(checked.as_json())
    if not checked.first.is_comparable:
        # Filling in the outcomes some other way would make a verdict out of nothing.
        return {PRIMARY: primary}
    return {
        PRIMARY: primary,
        "Imputation by logistic regression": regression_fit(cut),
        "Sensitivity: complete cases": _fit(missing.complete_cases(subjects), design),
        "Sensitivity: missing as unfavorable": _fit(missing.missing_as_unfavourable(subjects), design),
    }


def regression_fit(cut: Cut) -> Fit:
    """Fit the dose model with the missing outcomes imputed by logistic regression."""
    subjects = subjects_of(cut)
    design = Design.from_json(cut.design)
    covariates = covariates_of(cut, cut.reporting.final.imputation_covariates)
    try:
        completions = missing.by_regression(
            subjects, covariates, design.arm_count, np.random.default_rng(SEED)
        )
    except NotConverged as failure:
        return Fit(None, str(failure))
    return Fit.of(fast.analyze_mixture(completions, design, final=True, seed=SEED), design)


def _fit(subjects: Subjects, design: Design) -> Fit:
    return Fit.of(analyze_with("fast", subjects, design, final=True, seed=SEED), design)


def result(breakdown: Breakdown, fits: dict[str, Fit]) -> Section:
    """Return the section with the primary result."""
    cut = breakdown.cut
    design = cut.design
    primary = fits[PRIMARY]
    blocks: list[Block] = []
    if not cut.is_locked:
        blocks.append(
            callout("Provisional: the data are not finally locked, so this is not the trial's result.")
        )
    if headline := _headline(breakdown, primary.result):
        blocks.append(callout(headline))
    blocks.append(Text(_rule_text(cut)))
    arm_names = [breakdown.name_of(arm) for arm in range(1, len(design["doses"]) + 1)]
    blocks += [Text(f"Warning: {text}") for text in warnings_about(subjects_of(cut), arm_names, final=True)]
    if primary.result:
        caption = "The dose response, in all who were randomized."
        gap = fixed(primary.result["second_engine"]["largest_gap"], 3)
        blocks += [
            outcomes.dose_response(breakdown, primary.result, cut.assigned, caption),
            primary.block(breakdown),
            note(
                f"{outcomes.meanings(design)} Model: {design['model'].upper()}. Two independent engines "
                f"agreed to within {gap}."
            ),
        ]
    else:
        blocks.append(primary.block(breakdown))
    for interim in cut.interims:
        if interim.crossed_a_boundary:
            advice = interim.advice.lower()
            blocks.append(
                Text(f"Interim {interim.number}, at {interim.enrolled} subjects, advised: {advice}.")
            )
    # It has no page of its own, so that the verdict and its rule are on the report's first page.
    return Section("The primary result", blocks)


def _headline(breakdown: Breakdown, result: Result | None) -> str:
    """Return the trial's verdict with the final posterior beside it, or "" if there is no verdict."""
    if interim := stopping_interim(breakdown.cut):
        return _stopped_text(breakdown, interim, result)
    if result is None:
        return ""
    text = f"{VERDICTS[result['decision']]}. {_posterior_text(breakdown, result)}"
    if result["is_close_call"]:
        text += " This is a close call: Monte Carlo error could change the verdict."
    return text


def _stopped_text(breakdown: Breakdown, interim: CutInterim, result: Result | None) -> str:
    """Return the verdict of a trial that was stopped on this interim's advice."""
    assert interim.result is not None
    succeeded = interim.result["decision"] == EARLY_SUCCESS
    verdict = VERDICTS["success" if succeeded else "no_success"]
    best = outcomes.best_of(interim.result)
    text = (
        f"{verdict}. {stop_sentence(breakdown.cut, interim)} The best arm was then "
        f"{breakdown.name_of(best['arm'])}, with a probability of {fixed(best['p_better'], 3)} of being "
        "better than control."
    )
    if result is None:
        return f"{text} The final posterior failed its checks, which does not change the verdict."
    meets = "meets" if result["decision"] == "success" else "does not meet"
    text += (
        f" The final posterior {meets} the final thresholds, which does not change the verdict. "
        f"{_posterior_text(breakdown, result)}"
    )
    if result["is_close_call"]:
        text += " Whether it meets them is a close call, within Monte Carlo error."
    return text


def _posterior_text(breakdown: Breakdown, result: Result) -> str:
    if not is_comparable(result):
        return "There are no outcomes by which to compare the arms."
    best = outcomes.best_of(result)
    return (
        f"The arm most likely to be best is {breakdown.name_of(best['arm'])}. The probability that it is "
        f"better than control is {fixed(best['p_better'], 3)}, and that it would win a phase III trial "
        f"{fixed(best['p_phase3'], 3)}."
    )


def _rule_text(cut: Cut) -> str:
    design = cut.design
    return (
        "The rule: a trial that was stopped for early success is a success, and one that was stopped for "
        "futility is not. It was so stopped if enrollment ended before the maximum, and the last interim "
        "published by then gave that advice. In any other trial, success needs a probability of "
        f"{design['success_p_better']} that the best arm is better than control, and of "
        f"{design['success_p_phase3']} that it would win a phase III trial."
    )


def missing_outcomes(breakdown: Breakdown, fits: dict[str, Fit]) -> Section:
    """Return the section that compares the ways of handling missing outcomes."""
    cut = breakdown.cut
    missing_flags = missing.is_missing(subjects_of(cut))
    unknown = [row for row, is_missing in zip(cut.assigned, missing_flags, strict=True) if is_missing]
    is_stopped = stopping_interim(cut) is not None
    words = THRESHOLDS if is_stopped else VERDICTS
    column = "Final thresholds" if is_stopped else "Verdict"
    lines = [Line([name, *_verdict_cells(breakdown, fit.result, words)]) for name, fit in fits.items()]
    blocks: list[Block] = [
        Text(
            f"The final outcome is missing for {share(len(unknown), len(cut.assigned))} of "
            f"{counted(len(cut.assigned), 'subject')}."
        ),
        *_rates_figure(breakdown, fits),
        Table(["Analysis", "Best arm", column, "P(better)", "P(phase III)"], lines, (38, 18, 18)),
        *breakdown.tables("", [breakdown.subjects_with("Outcome missing", unknown)]),
        note(
            "The regression uses the arm, the early responses, and: "
            f"{labels_of(cut, cut.reporting.final.imputation_covariates)}."
        ),
    ]
    if not cut.is_locked:
        dead = {row.subject for row in cut.progress if row.died}
        blocks.append(
            note(
                "Until the final lock, a death counts only from a visit's date, as at an interim: "
                f"{sum(row.subject in dead for row in unknown)} of the missing have died. Complete cases "
                "still hold early deaths without the survivors who are yet to be seen, so their rates "
                "are too low."
            )
        )
    for name, fit in fits.items():
        if name != PRIMARY:
            blocks += [Heading(name), fit.block(breakdown)]
    return Section("Missing outcomes and sensitivity", blocks)


def _verdict_cells(breakdown: Breakdown, result: Result | None, words: dict[str, str]) -> list[str]:
    if result is None:
        return [NONE] * 4
    best = outcomes.best_of(result)
    verdict = words[result["decision"]]
    if result["is_close_call"]:
        verdict += " (close)"
    return [breakdown.name_of(best["arm"]), verdict, fixed(best["p_better"], 3), fixed(best["p_phase3"], 3)]


def _rates_figure(breakdown: Breakdown, fits: dict[str, Fit]) -> Iterator[Figure]:
    """Yield a figure with a panel for each fit that has a result, unless none has."""
    panels = {
        title: outcomes.rate_intervals(breakdown, fit.result) for title, fit in fits.items() if fit.result
    }
    if panels:
        names = [group.name for group in breakdown.arms]
        figure = general.intervals(panels, names, "Favorable outcome, %", across=2, limits=(0, 100))
        yield Figure(figure, "The posterior mean ± 1.96 SD.")


def subgroups(breakdown: Breakdown) -> Section:
    """Return the section that fits the primary model within each option of the subgroup measure."""
    cut = breakdown.cut
    name = cut.reporting.final.subgroup
    measure = cut.measures[name]
    subjects = subjects_of(cut)
    design = Design.from_json(cut.design)
    values = [row.values[name] for row in cut.measured]
    fits = {}
    for option in measure.options:
        is_member = np.array([has_option(value, option) for value in values])
        title = f"{option} ({counted(int(is_member.sum()), 'subject')})"
        if is_member.any():
            fits[title] = _fit(missing.among(subjects, is_member), design)
        else:
            fits[title] = Fit(None, "It has no subjects.")

    blocks: list[Block] = list(_rates_figure(breakdown, fits))
    for title, fit in fits.items():
        blocks += [Heading(title), fit.block(breakdown)]
    blocks.append(
        note(
            f"The primary model, fitted within each group. Not known, and left out: {values.count(None)}. "
            "A group that is defined after randomization can itself depend on the arm."
        )
    )
    return Section(f"Subgroups: {measure.label}", blocks)
