"""Turns the design into the plain numbers and arrays that compiled code can take."""

import math
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaptive.engine.inputs import EMAX, Design, Floats

# A row for each arm and for the other noise must fit in lanes.SCRATCH_ROWS, as must one for each grid point.
MOST_ARMS = 26

# The parameters that the arms' prior depends on, as logarithms. The NDLM has only the first: τ².
VARIANCE = 0
ED50 = 1
GRID_POINTS = 36

# The prior for the scores' variance is worth four subjects, and that for a class's mean score two.
NOISE_SHAPE = 2.0
CLASS_MEAN_WEIGHT = 2.0


class Model(NamedTuple):
    """The design's numbers, which all lanes share. Each prior is a mean and SD, or a shape and scale.

    A field must have the same type for every design, or the kernel is compiled again for each.
    """

    is_emax: bool
    doses: Floats
    # What VARIANCE is multiplied by, for how far an arm may stray from the others.
    typical_gap: float
    control: tuple[float, float]
    variance: tuple[float, float]
    e0: tuple[float, float]
    emax: tuple[float, float]
    ed50: tuple[float, float]
    # [parameter, point]: where to look for the posterior of VARIANCE and of ED50.
    grids: Floats
    # [early response, 2]: the Beta prior for a final success after that response.
    after_early: Floats
    # The SD expected of a normal outcome (0 for a binary one), and its mean after each early response.
    score_sd: float
    score_after_early: Floats
    phase3_per_arm: float
    phase3_critical: float
    # [arm]: false for control and for the closed arms.
    can_be_best: NDArray[np.bool_]


@lru_cache(maxsize=16)
def model_of(design: Design, score_sd: float = 0.0) -> Model:
    """Return the design as a Model. With a `score_sd` the outcome is normal, and otherwise binary."""
    if design.arm_count > MOST_ARMS:
        raise ValueError(f"The fast engine takes at most {MOST_ARMS} arms.")
    is_emax = design.model == EMAX
    if is_emax:
        typical_gap = 1.0
        variance = _pair(design.off_curve_prior)
        e0 = _pair(design.e0_prior)
        emax = _pair(design.emax_prior)
        ed50 = _pair(design.ed50_prior)
    else:
        typical_gap = float(np.diff(design.doses).mean())
        variance = _pair((design.drift_shape, design.drift_scale))
        # The NDLM reads none of these.
        e0 = emax = ed50 = (1.0, 1.0)
    after_early = np.array([design.prior_after_early_no, design.prior_after_early_yes], dtype=float)
    # The mean score at which the chance of a positive one is the Beta prior's mean.
    mean_scores = [score_sd * NormalDist().inv_cdf(yes / (yes + no)) for yes, no in after_early]
    return Model(
        is_emax=is_emax,
        doses=np.array(design.doses, dtype=float),
        typical_gap=typical_gap,
        control=_pair((design.control_mean, design.control_sd)),
        variance=variance,
        e0=e0,
        emax=emax,
        ed50=ed50,
        grids=np.array([_variance_grid(*variance), _ed50_grid(*ed50)]),
        after_early=after_early,
        score_sd=float(score_sd),
        score_after_early=np.array(mean_scores),
        phase3_per_arm=float(design.phase3_per_arm),
        phase3_critical=NormalDist().inv_cdf(1 - design.phase3_alpha / 2),
        can_be_best=np.isin(np.arange(1, design.arm_count + 1), design.open_arms),
    )


def _pair(numbers: tuple[float, ...]) -> tuple[float, float]:
    return float(numbers[0]), float(numbers[1])


def _variance_grid(shape: float, scale: float) -> Floats:
    """Return a grid for the log variance that covers its inverse gamma prior.

    On the log scale that prior has a steep left side, and a right tail that falls at the rate `shape`.
    """
    mode = math.log(scale / shape)
    lowest = mode - math.log(2 + 16 / shape)
    highest = max(mode + 12 / shape + 5 / math.sqrt(shape), 8)
    return _grid(mode, lowest, highest)


def _ed50_grid(mean: float, sd: float) -> Floats:
    highest = math.log(max(mean, 0) + 6 * sd)
    return _grid(highest - 2, highest - 14, highest)


def _grid(centre: float, lowest: float, highest: float) -> Floats:
    """Return GRID_POINTS points that are close together near the center, and ever further apart."""
    ends = np.arcsinh((np.array([lowest, highest]) - centre) / 4)
    points: Floats = centre + 4 * np.sinh(np.linspace(ends[0], ends[1], GRID_POINTS))
    return points
