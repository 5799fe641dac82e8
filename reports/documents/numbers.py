"""Counts and summaries as the reports print them. Halves round up, as they do on paper."""

import math
from collections.abc import Sequence
from decimal import ROUND_HALF_UP, Decimal

import numpy as np

# What is printed where there is no value.
NONE = "–"
# The normal quantile of a 95% interval.
Z = 1.96


def fixed(value: float | None, places: int) -> str:
    """Format the value with this many decimal places."""
    if value is None:
        return NONE
    # Going through text keeps 0.15 from being taken for the float just below it.
    exact = Decimal(f"{value:.9f}")
    rounded = exact.quantize(Decimal(10) ** -places, ROUND_HALF_UP)
    # Adding zero turns -0.0 into 0.0.
    return f"{rounded + 0:f}"


def percent(share: float | None) -> str:
    """Format a share as a whole percentage. Only none is 0%, and only all is 100%."""
    if share is None:
        return NONE
    text = fixed(100 * share, 0)
    if text == "0" and share > 0:
        return "<1%"
    if text == "100" and share < 1:
        return ">99%"
    return f"{text}%"


def ratio(count: float, total: float) -> float | None:
    return count / total if total else None


def share(count: int, total: int) -> str:
    """Format a count with its percentage, as in "3 (50%)"."""
    return f"{count} ({percent(count / total)})" if total else NONE


def out_of(count: int, total: int) -> tuple[str, ...]:
    """Return a cell with the percentage, and the fraction below it, as in ("50%", "3/6")."""
    return (percent(count / total), f"{count}/{total}") if total else (NONE,)


def median(values: Sequence[float]) -> float | None:
    return float(np.median(values)) if values else None


def quartiles(values: Sequence[float], places: int) -> tuple[str, ...]:
    """Return a cell with the median, and the quartiles below it."""
    if not values:
        return (NONE,)
    middle, low, high = np.quantile(values, (0.5, 0.25, 0.75))
    return fixed(middle, places), f"({fixed(low, places)}–{fixed(high, places)})"


def wilson(count: int, total: int) -> tuple[float, float, float] | None:
    """Return the percentage and the ends of its 95% Wilson interval, or None if the total is zero."""
    if not total:
        return None
    center = (count + Z * Z / 2) / (total + Z * Z)
    half_width = Z * math.sqrt(count * (total - count) / total + Z * Z / 4) / (total + Z * Z)
    return 100 * count / total, 100 * (center - half_width), 100 * (center + half_width)


def counted(count: int, noun: str) -> str:
    """Return the count with its noun, as in "1 subject" or "2 subjects"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
