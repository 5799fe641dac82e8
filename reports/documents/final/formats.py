"""Estimates, intervals and diagnostics as the final report prints them."""

from collections.abc import Callable, Mapping
from typing import Any

from adaptive.engine.inputs import Design
from adaptive.final.estimate import Estimate
from reports.documents.numbers import NONE, fixed, percent

# The ratios of an arm with little data can be of any size.
SMALLEST_RATIO = 0.01
LARGEST_RATIO = 999

Style = Callable[[float], str]


def signed(value: float, places: int) -> str:
    """Format a difference with its sign, which it keeps if it rounds to zero."""
    text = fixed(abs(value), places)
    if value == 0:
        return text
    return f"+{text}" if value > 0 else f"−{text}"


def points(difference: float) -> str:
    """Format a difference between two rates in percentage points."""
    return signed(100 * difference, 1)


def times(ratio: float) -> str:
    """Format a ratio."""
    if ratio < SMALLEST_RATIO:
        return f"<{SMALLEST_RATIO}"
    if ratio > LARGEST_RATIO:
        return f">{LARGEST_RATIO}"
    return fixed(ratio, 2 if ratio < 10 else 0)


def ends(estimate: Estimate, style: Style) -> str:
    """Format an estimate's interval, as in "0.80 to 1.90"."""
    return f"{style(estimate.low)} to {style(estimate.high)}"


def with_interval(estimate: Estimate | None, style: Style) -> str:
    """Format an estimate with its interval, as in "1.20 (0.80 to 1.90)"."""
    if estimate is None:
        return NONE
    return f"{style(estimate.value)} ({ends(estimate, style)})"


def fraction(count: int, total: int) -> str:
    """Format a count with its denominator and percentage, as in "3/6 (50%)"."""
    return f"{count}/{total} ({percent(count / total)})" if total else NONE


def diagnostics_sentence(diagnostics: Mapping[str, Any], design: Design) -> str:
    """Return the diagnostics of a fit that passed them, each with its limit."""
    return (
        f"The fit passed its diagnostics: R-hat {fixed(diagnostics['r_hat'], 3)} (at most "
        f"{design.max_r_hat:g}), {diagnostics['effective_draws']:,.0f} effective draws (at least "
        f"{design.min_effective_draws:,}), {diagnostics['divergences']} divergences (at most "
        f"{design.max_divergences})."
    )
