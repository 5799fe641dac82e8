"""What an analysis returns."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from adaptive.engine.inputs import Design, Floats

FIGURES = ("mean", "sd", "p_best", "p_better", "p_phase3")


@dataclass(frozen=True, eq=False)
class Summary:
    """The posterior's figures as arrays. The last axis is the arm; the simulator puts the trial before it.

    `mean` and `sd` cover every arm. The probabilities cover the active arms, so index 0 is arm 2.
    """

    mean: Floats
    sd: Floats
    p_best: Floats
    p_better: Floats
    p_phase3: Floats


@dataclass(frozen=True)
class ArmResult:
    """One arm's figures, on the rate scale. Control has no `p_best`, `p_better` or `p_phase3`.

    `lower` and `upper` are the ends of the rate's equal-tailed 95% credible interval.
    """

    arm: int
    enrolled: int
    mean: float
    sd: float
    p_best: float | None
    p_better: float | None
    p_phase3: float | None
    allocation: float
    lower: float | None = None
    upper: float | None = None


@dataclass(frozen=True)
class Interval:
    """An estimate with its equal-tailed 95% credible interval."""

    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Contrast:
    """An active arm against control: three measures for a binary outcome, or one for a score."""

    arm: int
    risk_difference: Interval | None = None
    risk_ratio: Interval | None = None
    odds_ratio: Interval | None = None
    mean_difference: Interval | None = None

    @property
    def measures(self) -> dict[str, Interval]:
        """The measures that apply to the outcome, by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Interval)}

    def as_json(self) -> dict[str, Any]:
        measures = {name: _finite(asdict(interval)) for name, interval in self.measures.items()}
        return {"arm": self.arm, **measures}


@dataclass(frozen=True)
class Diagnostics:
    """How well the sampler did. R-hat and effective draws are the worst arm's, or NaN if unknown."""

    r_hat: float
    effective_draws: float
    divergences: int
    imputations: int = 0
    draws: int = 0
    reruns: int = 0

    def failures(self, design: Design) -> list[str]:
        """Return a sentence for each reason why the result cannot be trusted, or none if it can."""
        found = []
        if math.isnan(self.r_hat):
            found.append("R-hat could not be computed.")
        elif self.r_hat > design.max_r_hat:
            found.append(
                f"The chains disagree: R-hat is {self.r_hat:.4f}, above the limit of {design.max_r_hat:g}."
            )
        if not math.isfinite(self.effective_draws):
            found.append("The number of effective draws could not be computed.")
        elif self.effective_draws < design.min_effective_draws:
            found.append(
                f"Too few effective draws: {math.floor(self.effective_draws):,}, "
                f"where {design.min_effective_draws:,} are needed."
            )
        if self.divergences > design.max_divergences:
            found.append(
                f"The sampler diverged in {self.divergences:,} of its draws, "
                f"above the limit of {design.max_divergences:,}."
            )
        return found


@dataclass(frozen=True)
class Analysis:
    """One engine's whole result for one trial."""

    # The open arm that is most likely to be best, or None if every active arm is closed.
    best_arm: int | None
    decision: str
    arms: tuple[ArmResult, ...]
    diagnostics: Diagnostics
    versions: dict[str, str]
    # The Monte Carlo standard error of each figure, laid out as in a Summary.
    errors: dict[str, list[float]]
    is_close_call: bool
    # False if the responses cannot compare the arms. The decision then does not rest on the figures.
    is_comparable: bool = True
    # One for each active arm, open or closed, in a final analysis. An interim has none.
    contrasts: tuple[Contrast, ...] = ()

    def as_json(self) -> dict[str, Any]:
        """Return the result unrounded. A number that is not finite becomes null, as JSON has no NaN."""
        result: dict[str, Any] = {
            "best_arm": self.best_arm,
            "decision": self.decision,
            "arms": [_finite(asdict(arm)) for arm in self.arms],
            "errors": {name: list(map(_finite_or_none, errors)) for name, errors in self.errors.items()},
            "is_close_call": self.is_close_call,
            "is_comparable": self.is_comparable,
            "diagnostics": _finite(asdict(self.diagnostics)),
            "versions": dict(self.versions),
        }
        if self.contrasts:
            result["contrasts"] = [contrast.as_json() for contrast in self.contrasts]
        return result


def _finite(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: _finite_or_none(value) for name, value in fields.items()}


def _finite_or_none(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
