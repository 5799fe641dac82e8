"""The dose model with a normal likelihood, for any outcome that is a number."""

from dataclasses import dataclass, replace

import numpy as np

from adaptive.engine.fast import analyze_mixture
from adaptive.engine.inputs import CONTROL, LOG_ODDS_PER_SD, Design, Floats, Subjects
from adaptive.engine.results import Analysis
from adaptive.final.estimate import Estimate

# The SD of the prior for control's mean, in SDs of the outcome.
CONTROL_PRIOR_SDS = 2
FEWEST_SUBJECTS = 3


@dataclass(frozen=True)
class NormalFit:
    """The engine's analysis of (value - center) / unit, and its figures on the values' own scale."""

    analysis: Analysis
    center: float
    unit: float

    @property
    def control_prior_sd(self) -> float:
        return CONTROL_PRIOR_SDS * LOG_ODDS_PER_SD * abs(self.unit)

    def mean(self, arm: int) -> Estimate:
        """Return the arm's mean value."""
        result = self.analysis.arms[arm - CONTROL]
        assert result.lower is not None and result.upper is not None
        return self._rescaled(Estimate(result.mean, result.lower, result.upper), self.center)

    def difference(self, arm: int) -> Estimate | None:
        """Return the arm's mean less control's, or None for control."""
        for contrast in self.analysis.contrasts:
            if contrast.arm == arm and (interval := contrast.mean_difference):
                return self._rescaled(Estimate(interval.estimate, interval.lower, interval.upper), 0)
        return None

    def _rescaled(self, estimate: Estimate, offset: float) -> Estimate:
        # A negative unit turns the interval around.
        low, high = sorted([self.unit * estimate.low, self.unit * estimate.high])
        return Estimate(offset + self.unit * estimate.value, offset + low, offset + high)


def fit_normal(
    subjects: Subjects, values: Floats, design: Design, *, is_more_better: bool, seed: int
) -> NormalFit | None:
    """Fit the design's dose model to one value a subject, or return None if they cannot compare the arms.

    A value is NaN exactly where the subject has neither a final response nor a death. The engine
    imputes it from their latest early response, if they have one.
    """
    is_known = ~np.isnan(values)
    known = values[is_known]
    if len(known) < FEWEST_SUBJECTS or not np.ptp(known):
        return None
    is_control = subjects.arms[is_known] == CONTROL
    if is_control.all() or not is_control.any():
        return None

    # The scores have the spread of log-odds, so that the design's priors apply.
    center = float(known.mean())
    unit = float(known.std(ddof=1)) / LOG_ODDS_PER_SD
    if not is_more_better:
        # The engine takes more to be better.
        unit = -unit
    control_sd = CONTROL_PRIOR_SDS * LOG_ODDS_PER_SD
    analysis = analyze_mixture(
        [subjects],
        replace(design, control_mean=0, control_sd=control_sd, e0_prior=(0, control_sd)),
        final=True,
        seed=seed,
        scores=(values - center) / unit,
        score_sd=LOG_ODDS_PER_SD,
    )
    return NormalFit(analysis, center, unit)
