"""Random draws on lanes. `stream` is the generator's state, and each lane has its own."""

import math

from adaptive.engine.fast.compiling import compiled, inlined
from adaptive.engine.fast.lanes import Lanes, Rows, spread, sqrt, uniform, where
from adaptive.engine.fast.maths import average, exp, log


@inlined
def normal_pair(stream: Rows) -> tuple[Lanes, Lanes]:
    """Return two independent standard normal draws, by Box and Muller's method.

    The sine and cosine are Taylor series of half the angle, where few terms are enough.
    """
    radius = sqrt(-2 * log(uniform(stream)))
    half_angle = (uniform(stream) - 0.5) * math.pi
    s = half_angle * half_angle  # The series are in powers of this.
    sine = half_angle * (
        1 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040 - s * (1 / 362880 - s * (1 / 39916800)))))
    )
    cosine = 1 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720 - s * (1 / 40320 - s * (1 / 3628800)))))
    # The double-angle formulas.
    return radius * 2 * sine * cosine, radius * (1 - 2 * sine * sine)


@compiled
def log_gamma_draw(stream: Rows, shape: float) -> Lanes:
    """Return the logarithm of a Gamma(shape, 1) draw, by Marsaglia and Tsang's rejection method.

    It is the logarithm because a draw with a small shape underflows.
    """
    # The method needs a shape of 1 or more. A smaller one is raised by 1 here, and corrected at the end.
    centre = (shape + 1 if shape < 1 else shape) - 1 / 3
    found = spread(0)
    still_drawing = spread(1)
    # All the lanes go round until the last has accepted a draw. A product of 0s and 1s is their "and".
    while average(still_drawing) > 0:
        normal, _ = normal_pair(stream)
        root = 1 + normal * (1 / math.sqrt(9 * centre))
        log_cube = 3 * log(max(root, 1e-10))
        limit = 0.5 * normal * normal + centre * (1 - root * root * root + log_cube)
        accepted = still_drawing * (root > 0) * (log(uniform(stream)) < limit)
        found = where(accepted, log_cube, found)
        still_drawing = still_drawing - accepted
    if shape < 1:
        found += log(uniform(stream)) / shape
    return found + math.log(centre)


@compiled
def beta_draw(stream: Rows, successes: float, failures: float) -> Lanes:
    """Return a Beta(successes, failures) draw, as a ratio of gamma draws."""
    return 1 / (1 + exp(log_gamma_draw(stream, failures) - log_gamma_draw(stream, successes)))
