"""What an analysis is given: the subjects' responses and the design's numbers."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

YES = 1
NO = 0
DEAD = 2
BLANK = -1

NDLM = "ndlm"
EMAX = "emax"

CONTROL = 1

# The logistic curve has the same slope at its middle as the normal one with this SD. A score that is
# scaled to this SD can therefore use the design's priors, which are on log-odds.
LOG_ODDS_PER_SD = math.sqrt(8 / math.pi)

Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Subjects:
    """One row a subject. Arms are numbered from 1; responses are in visit order, the final one last."""

    arms: Ints
    responses: Ints

    def __post_init__(self) -> None:
        if self.responses.ndim != 2 or self.arms.shape != self.responses.shape[:1]:
            raise ValueError("Each subject needs one arm and one row of responses.")
        if (self.arms < 1).any():
            raise ValueError("Arms are numbered from 1.")
        if not np.isin(self.responses, (YES, NO, DEAD, BLANK)).all():
            raise ValueError("A response is YES, NO, DEAD or BLANK.")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Subjects):
            return NotImplemented
        return np.array_equal(self.arms, other.arms) and np.array_equal(self.responses, other.responses)


@dataclass(frozen=True)
class Design:
    """Plain numbers, so that an interim can store the design it was run under. Control's dose is first."""

    doses: tuple[float, ...]
    control_mean: float
    control_sd: float
    drift_shape: float
    drift_scale: float
    prior_after_early_yes: tuple[float, float]
    prior_after_early_no: tuple[float, float]
    control_share: float
    phase3_per_arm: int
    phase3_alpha: float
    futility_from: int
    futility_p_better: float
    early_success_from: int
    early_success_p_better: float
    success_p_better: float
    success_p_phase3: float
    max_r_hat: float
    min_effective_draws: int
    max_divergences: int
    model: str = NDLM
    # The EMAX model's priors: a mean and SD for the first three, a shape and scale for the last.
    e0_prior: tuple[float, ...] = ()
    emax_prior: tuple[float, ...] = ()
    ed50_prior: tuple[float, ...] = ()
    off_curve_prior: tuple[float, ...] = ()
    # The numbers of the arms that are suspended or dropped. Their subjects stay in the model,
    # but such an arm cannot be the best, and gets no share of the next subjects.
    closed_arms: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if not all(CONTROL < arm <= self.arm_count for arm in self.closed_arms):
            raise ValueError(f"Only an active arm, from 2 to {self.arm_count}, can be closed.")

    @property
    def arm_count(self) -> int:
        return len(self.doses)

    @property
    def open_arms(self) -> tuple[int, ...]:
        """The numbers of the active arms that are not closed."""
        active_arms = range(CONTROL + 1, self.arm_count + 1)
        return tuple(arm for arm in active_arms if arm not in self.closed_arms)

    def is_open_along(self, by_active_arm: Floats) -> NDArray[np.bool_]:
        """Return whether each arm along the array's last axis is open. Index 0 is arm 2."""
        numbers = np.arange(by_active_arm.shape[-1]) + 2
        return ~np.isin(numbers, self.closed_arms)

    def as_json(self) -> dict[str, Any]:
        fields = asdict(self)
        return {name: list(value) if isinstance(value, tuple) else value for name, value in fields.items()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        fields: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value for name, value in stored.items()
        }
        return cls(**fields)
