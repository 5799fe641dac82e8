"""The design's model, as compiled code takes it."""

import math
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from adaptive.engine.inputs import EMAX, Design, Floats

MOST_ARMS = 26

# The parameters that the arms' prior depends on, as logarithms. The NDLM has only the first: τ².
VARIANCE, ED50 = 0, 1
GRID_POINTS = 36

# The spread of a score is held as firmly as by four subjects, and an imputed mean as by two.
NOISE_SHAPE = 2.0
CLASS_MEAN_WEIGHT = 2.0


class Model(NamedTuple):
    """Each prior is a mean and SD, or a shape and scale. A response indexes `after_early`."""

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
    after_early: Floats
    # The SD expected of a normal outcome (0 for a binary one), and its mean after each early response.
    score_sd: float
    score_after_early: Floats
    phase3_per_arm: float
    phase3_critical: float


@lru_cache(maxsize=16)
def model_of(design: Design, score_sd: float = 0.0) -> Model:
    if design.arm_count > MOST_ARMS:
        raise ValueError(f"The fast engine takes at most {MOST_ARMS} arms.")
    is_emax, unused = design.model == EMAX, (1.0, 1.0)
    variance = _pair(design.off_curve_prior if is_emax else (design.drift_shape, design.drift_scale))
    ed50 = _pair(design.ed50_prior) if is_emax else unused
    after_early = np.array([design.prior_after_early_no, design.prior_after_early_yes], dtype=float)
    return Model(
        is_emax=is_emax,
        doses=np.array(design.doses, dtype=float),
        typical_gap=1.0 if is_emax else float(np.diff(design.doses).mean()),
        control=_pair((design.control_mean, design.control_sd)),
        variance=variance,
        e0=_pair(design.e0_prior) if is_emax else unused,
        emax=_pair(design.emax_prior) if is_emax else unused,
        ed50=ed50,
        grids=np.array([_variance_grid(*variance), _ed50_grid(*ed50)]),
        after_early=after_early,
        score_sd=float(score_sd),
        score_after_early=np.array([score_sd * NormalDist().inv_cdf(a / (a + b)) for a, b in after_early]),
        phase3_per_arm=float(design.phase3_per_arm),
        phase3_critical=NormalDist().inv_cdf(1 - design.phase3_alpha / 2),
    )


def _pair(numbers: tuple[float, ...]) -> tuple[float, float]:
    return float(numbers[0]), float(numbers[1])


def _variance_grid(shape: float, scale: float) -> Floats:
    """The logarithm of an inverse gamma has a steep left side, and a right tail that falls at `shape`."""
    mode = math.log(scale / shape)
    return _grid(mode, mode - math.log(2 + 16 / shape), max(mode + 12 / shape + 5 / math.sqrt(shape), 8))


def _ed50_grid(mean: float, sd: float) -> Floats:
    highest = math.log(max(mean, 0) + 6 * sd)
    return _grid(highest - 2, highest - 14, highest)


def _grid(centre: float, lowest: float, highest: float) -> Floats:
    """Close together near the centre, and ever further apart."""
    ends = np.arcsinh((np.array([lowest, highest]) - centre) / 4)
    points: Floats = centre + 4 * np.sinh(np.linspace(ends[0], ends[1], GRID_POINTS))
    return points
