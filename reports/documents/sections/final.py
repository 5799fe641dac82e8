"""The final analysis, by intent to treat (protocol §13.5).

docs/statistics/final-analysis.md states each model.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from adaptive.engine import fast
from adaptive.engine.double_check import analyze_with, double_check
from adaptive.engine.inputs import Design, Floats, Subjects
from adaptive.engine.results import Analysis
from adaptive.final import missing
from adaptive.final.logistic import NotConverged
from adaptive.subject_table import SPELLINGS
from reports.cut import Cut
from reports.documents.blocks import Block, Figure, Heading, Line, Section, Table, Text, callout, note
from reports.documents.figures import general
from reports.documents.numbers import NONE, counted, fixed, share
from reports.documents.sections import outcomes
from reports.documents.sections.outcomes import Result
from reports.documents.view import View

# Fixed beforehand, so that nobody can try seeds until one gives the answer they like.
SEED = 1
PRIMARY = "Primary: longitudinal imputation"
VERDICTS = {"success": "Success", "no_success": "No success"}


@dataclass(frozen=True)
class Fit:
    """It has no result if it failed its checks."""

    result: Result | None
    problem: str = ""

    @classmethod
    def of(cls, analysis: Analysis, design: Design) -> "Fit":
        problem = " ".join(analysis.diagnostics.failures(design))
        return cls(None if problem else analysis.as_json(), problem)

    def blocks(self, view: View) -> Iterator[Block]:
        yield (
            outcomes.results_table(view, self.result)
            if self.result
            else callout(f"There is no result. {self.problem}")
        )


def subjects_of(cut: Cut) -> Subjects:
    responses = [[SPELLINGS[each.lower()] for each in row.responses] for row in cut.assigned]
    return Subjects(np.array([row.arm for row in cut.assigned]), np.array(responses))


def covariates_of(cut: Cut, names: Sequence[str]) -> Floats:
    """[subject, column], with NaN for missing. A choice has a column for each option after its first."""
    columns: list[list[float]] = []
    for name in names:
        values = [row.values[name] for row in cut.measured]
        if options := cut.measures[name].options:
            columns += [
                [float(option in each) if isinstance(each, tuple) else np.nan for each in values]
                for option in options[1:]
            ]
        else:
            columns.append([each if isinstance(each, float) else np.nan for each in values])
    return np.array(columns, dtype=float).reshape(len(columns), len(cut.measured)).T


def labels_of(cut: Cut, names: Sequence[str]) -> str:
    return "; ".join(cut.measures[name].label for name in names) or "no covariate"


def primary_fits(cut: Cut) -> dict[str, Fit]:
    subjects, design = subjects_of(cut), Design.from_json(cut.design)
    checked = double_check(subjects, design, seed=SEED, final=True)
    problem = " ".join(checked.failures(design))
    return {
        PRIMARY: Fit(None if problem else checked.as_json(), problem),
        "Imputation by logistic regression": regression_fit(cut),
        "Sensitivity: complete cases": _fit(missing.complete_cases(subjects), design),
        "Sensitivity: missing as unfavorable": _fit(missing.missing_as_unfavourable(subjects), design),
    }


def regression_fit(cut: Cut) -> Fit:
    subjects, design = subjects_of(cut), Design.from_json(cut.design)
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


def result(view: View, fits: dict[str, Fit]) -> Section:
    cut, design, primary = view.cut, view.cut.design, fits[PRIMARY]
    blocks: list[Block] = []
    if not cut.is_locked:
        blocks.append(
            callout("Provisional: the data are not finally locked, so this is not the trial's result.")
        )
    if found := primary.result:
        best = outcomes.best_of(found)
        text = (
            f"{VERDICTS[found['decision']]}. The arm most likely to be best is "
            f"{view.name_of(best['arm'])}. The probability that it is better "
            f"than control is {fixed(best['p_better'], 3)}, and that it would win a phase III trial "
            f"{fixed(best['p_phase3'], 3)}. "
            f"Success needs {design['success_p_better']} and {design['success_p_phase3']}."
        )
        blocks += [
            callout(
                text
                + " This is a close call: Monte Carlo error could change the verdict."
                * found["is_close_call"]
            ),
            outcomes.dose_response(
                view, found, cut.assigned, "The dose response, in all who were randomized."
            ),
        ]
    blocks += primary.blocks(view)
    if found:
        gap = fixed(found["second_engine"]["largest_gap"], 3)
        blocks.append(
            note(
                f"{outcomes.meanings(design)} Model: {design['model'].upper()}. Two independent engines "
                f"agreed to within {gap}."
            )
        )
    blocks += [
        Text(f"Interim {each.number}, at {each.enrolled} subjects, advised: {each.advice.lower()}.")
        for each in cut.interims
        if each.result and each.result["decision"] != "continue"
    ]
    return Section("The primary result", blocks, has_own_page=True)


def missing_outcomes(view: View, fits: dict[str, Fit]) -> Section:
    cut, known = view.cut, {name: fit.result for name, fit in fits.items() if fit.result}
    unknown = [
        row for row, lacks in zip(cut.assigned, missing.is_missing(subjects_of(cut)), strict=True) if lacks
    ]
    lines = [Line([name, *_verdict(view, fit.result)]) for name, fit in fits.items()]
    blocks: list[Block] = [
        Text(
            f"The final outcome is missing for {share(len(unknown), len(cut.assigned))} of "
            f"{counted(len(cut.assigned), 'subject')}."
        ),
        *_rates(view, known, 2),
        Table(["Analysis", "Best arm", "Verdict", "P(better)", "P(phase III)"], lines, (38, 18, 18)),
        *view.tables("", [view.subjects_with("Outcome missing", unknown)]),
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
    for name, fit in list(fits.items())[1:]:
        blocks += [Heading(name), *fit.blocks(view)]
    return Section("Missing outcomes and sensitivity", blocks)


def _verdict(view: View, found: Result | None) -> list[str]:
    if found is None:
        return [NONE] * 4
    best, verdict = outcomes.best_of(found), VERDICTS[found["decision"]] + " (close)" * found["is_close_call"]
    return [view.name_of(best["arm"]), verdict, fixed(best["p_better"], 3), fixed(best["p_phase3"], 3)]


def _rates(view: View, results: dict[str, Result], across: int) -> Iterator[Figure]:
    if results:
        panels = {
            name: [outcomes.rate_interval(outcomes.arm_of(found, group)) for group in view.arms]
            for name, found in results.items()
        }
        figure = general.intervals(
            panels,
            [group.name for group in view.arms],
            "Favorable outcome, %",
            across=across,
            limits=(0, 100),
        )
        yield Figure(figure, "The posterior mean ± 1.96 SD.")


def subgroups(view: View) -> Section:
    cut, name = view.cut, view.cut.reporting.final.subgroup
    subjects, design, measure = subjects_of(cut), Design.from_json(cut.design), cut.measures[name]
    values, fits = [row.values[name] for row in cut.measured], {}
    for option in measure.options:
        chosen = np.array([isinstance(each, tuple) and option in each for each in values])
        title = f"{option} ({counted(int(chosen.sum()), 'subject')})"
        fits[title] = (
            _fit(missing.among(subjects, chosen), design)
            if chosen.any()
            else Fit(None, "It has no subjects.")
        )
    blocks: list[Block] = [*_rates(view, {title: fit.result for title, fit in fits.items() if fit.result}, 2)]
    for title, fit in fits.items():
        blocks += [Heading(title), *fit.blocks(view)]
    blocks.append(
        note(
            f"The primary model, fitted within each group. Not known, and left out: {values.count(None)}. "
            "A group that is defined after randomization can itself depend on the arm."
        )
    )
    return Section(f"Subgroups: {measure.label}", blocks)
