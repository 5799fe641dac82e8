"""Fits of the dose model to the favorable outcome: the primary one, and those that vary it."""

from dataclasses import dataclass, replace

import numpy as np

from adaptive.engine import fast
from adaptive.engine.double_check import analyze_with, double_check
from adaptive.engine.evidence import can_compare
from adaptive.engine.inputs import Design, Subjects
from adaptive.engine.results import Analysis
from adaptive.final import missing
from adaptive.final.estimate import Estimate
from adaptive.final.logistic import NotConverged
from reports.cut import Cut
from reports.documents.blocks import Block, Text, callout
from reports.documents.breakdown import Breakdown
from reports.documents.final.inputs import SEED, closed_arms_of, covariates_of, design_of, subjects_of
from reports.documents.sections import outcomes
from reports.documents.sections.outcomes import Result

PRIMARY = "Primary: longitudinal imputation"


@dataclass(frozen=True)
class Fit:
    """One fit of the dose model: its result, or else the reason why it has none."""

    result: Result | None
    problem: str = ""
    # False if it was not fitted at all, because only the prior would have spoken.
    has_data: bool = True

    @classmethod
    def of(cls, analysis: Analysis, design: Design) -> "Fit":
        if failures := analysis.diagnostics.failures(design):
            return cls(None, " ".join(failures))
        return cls(analysis.as_json())

    @property
    def best(self) -> Result | None:
        """The figures of the open arm that is most likely to be best, if any open arm can be compared."""
        if self.result is None or not self.result.get("is_comparable", True):
            return None
        return outcomes.best_of(self.result)

    def effect(self, arm: int, measure: str) -> Estimate | None:
        """Return one measure of the arm's effect against control, such as "risk_ratio", if it has one."""
        contrasts = self.result["contrasts"] if self.result else []
        for contrast in contrasts:
            if contrast["arm"] == arm:
                interval = contrast[measure]
                return Estimate(interval["estimate"], interval["lower"], interval["upper"])
        return None

    def block(self, breakdown: Breakdown, title: str) -> Block:
        """Return the table of results under this title, or a paragraph that says why there is none."""
        if self.result:
            table = outcomes.results_table(breakdown, self.result, closed_arms=closed_arms_of(breakdown.cut))
            return replace(table, title=title)
        if not self.has_data:
            return Text(f"{title}. {self.problem}")
        return callout(f"{title}. There is no result. {self.problem}")


TOO_FEW_OUTCOMES = Fit(None, "There are too few outcomes to compare the arms.", has_data=False)


def _has_outcomes(subjects: Subjects) -> bool:
    """Return whether any active arm can be compared with control. A closed arm still has an effect."""
    return bool(can_compare(subjects.arms, subjects.responses, final=True))


def primary_fits(cut: Cut) -> dict[str, Fit]:
    """Return the primary analysis, and then the other ways of handling missing outcomes, by title."""
    subjects = subjects_of(cut)
    if not _has_outcomes(subjects):
        # Filling in the outcomes some other way would make a verdict out of nothing.
        return {PRIMARY: TOO_FEW_OUTCOMES}
    design = design_of(cut)
    checked = double_check(subjects, design, seed=SEED, final=True)
    failures = checked.failures(design)
    return {
        PRIMARY: Fit(None, " ".join(failures)) if failures else Fit(checked.as_json()),
        "Imputation by logistic regression": regression_fit(cut),
        "Sensitivity: complete cases": fast_fit(missing.complete_cases(subjects), design),
        "Sensitivity: missing as unfavorable": fast_fit(missing.missing_as_unfavourable(subjects), design),
    }


def regression_fit(cut: Cut) -> Fit:
    """Fit the dose model with the missing outcomes imputed by logistic regression."""
    design = design_of(cut)
    covariates = covariates_of(cut, cut.reporting.final.imputation_covariates)
    rng = np.random.default_rng(SEED)
    try:
        completions = missing.by_regression(subjects_of(cut), covariates, design.arm_count, rng)
    except NotConverged as failure:
        return Fit(None, str(failure))
    return Fit.of(fast.analyze_mixture(completions, design, final=True, seed=SEED), design)


def fast_fit(subjects: Subjects, design: Design) -> Fit:
    """Fit the dose model with the fast engine alone, unless the subjects cannot compare the arms."""
    if not _has_outcomes(subjects):
        return TOO_FEW_OUTCOMES
    return Fit.of(analyze_with("fast", subjects, design, final=True, seed=SEED), design)
