"""A figure with its 95% interval, as the final report prints it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from adaptive.engine.inputs import Floats


@dataclass(frozen=True)
class Estimate:
    """A posterior's center and its central 95% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, draws: Floats) -> Self:
        """Return the median and the central 95% interval of the draws."""
        return cls(*map(float, np.quantile(draws, (0.5, 0.025, 0.975))))
