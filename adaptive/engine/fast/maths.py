"""Elementary functions on lanes, good to about one part in a million.

NumPy's and the C library's cannot take a Lanes, so these are built from arithmetic. Each brings its
argument into a narrow range and sums a short series there. None checks its argument or returns an infinity.
To add one, compose it from these if you can, and compare it with SciPy's in test_lanes.py.
"""

import math

from adaptive.engine.fast.compiling import compiled, inlined
from adaptive.engine.fast.lanes import (
    WIDTH,
    Lanes,
    binary_exponent,
    floor,
    lane,
    magnitude,
    power_of_two,
    where,
)

LOG_2 = math.log(2)
ROOT_2 = math.sqrt(2)
ROOT_2_PI = math.sqrt(2 * math.pi)
# Past this a float32 overflows, or becomes a denormal number, which is slow.
WIDEST_EXPONENT = 60.0


@inlined
def exp(x: Lanes) -> Lanes:
    """Return e ** x, with x clipped to ±WIDEST_EXPONENT."""
    x = min(max(x, -WIDEST_EXPONENT), WIDEST_EXPONENT)
    # x = twos · log 2 + r, with |r| at most 0.35. Then e ** x = 2 ** twos · e ** r, and r's series is short.
    twos = floor(x * (1 / LOG_2) + 0.5)
    r = x - twos * LOG_2
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return series * power_of_two(twos)


@inlined
def log(x: Lanes) -> Lanes:
    """Return the natural logarithm. For an x of 0 or less the result is meaningless, and not NaN."""
    # x = 2 ** twos · near_one, with near_one between 0.71 and 1.41.
    twos = binary_exponent(x * ROOT_2)
    near_one = x * power_of_two(0 - twos)
    # log(near_one) = 2 · artanh(z) = 2 · (z + z³/3 + z⁵/5 + ...)
    z = (near_one - 1) / (near_one + 1)
    squared = z * z
    return twos * LOG_2 + z * (2 + squared * (2 / 3 + squared * (2 / 5 + squared * (2 / 7))))


@inlined
def logistic(x: Lanes) -> Lanes:
    """Return the rate for these log-odds, as scipy.special.expit does."""
    return 1 / (1 + exp(0 - x))


@inlined
def normal_cdf(x: Lanes) -> Lanes:
    """Return the standard normal distribution function, by Abramowitz and Stegun's formula 26.2.17."""
    t = 1 / (1 + 0.2316419 * magnitude(x))
    series = t * (0.319381530 + t * (-0.356563782 + t * (1.781477937 + t * (-1.821255978 + t * 1.330274429))))
    tail = series * exp(-0.5 * x * x) * (1 / ROOT_2_PI)
    return where(x > 0, 1 - tail, tail)


@compiled
def average(values: Lanes) -> float:
    """Return the mean over the lanes, as a plain number that `if` and `while` can test."""
    total = 0.0
    for index in range(WIDTH):
        total += lane(values, index)
    return total / WIDTH
