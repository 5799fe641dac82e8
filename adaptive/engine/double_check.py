"""Runs either engine until its decision is clear, and checks that the two engines agree."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from adaptive.engine.inputs import Design, Subjects
from adaptive.engine.results import FIGURES, Analysis

# Imported on first use: each takes seconds and hundreds of megabytes.
ENGINES = {"pymc": "adaptive.engine.pymc_engine", "fast": "adaptive.engine.fast"}
MORE_DRAWS = 4

# With 37 figures compared, fewer standard errors would withhold sound vectors.
AGREEMENT_ERRORS = 5
# For an event so rare that one engine never drew it, and so saw no error.
AGREEMENT_FLOOR = 0.001


def load_engines(design: Design) -> None:
    """Import and compile both engines now, so that the first analysis need not."""
    for module in ENGINES.values():
        import_module(module).load(design)


def analyze_with(
    engine: str,
    subjects: Subjects,
    design: Design,
    *,
    final: bool,
    seed: int,
    progress: Callable[[str], None] | None = None,
) -> Analysis:
    """Analyze the subjects with the named engine.

    A close call is run again with more draws, and stays marked if it still is one.
    """
    analyze = import_module(ENGINES[engine]).analyze
    analysis: Analysis = analyze(subjects, design, final=final, seed=seed, progress=progress)
    if analysis.is_close_call and not analysis.diagnostics.failures(design):
        analysis = analyze(subjects, design, final=final, seed=seed, progress=progress, scale=MORE_DRAWS)
    return analysis


@dataclass(frozen=True)
class DoubleCheck:
    """The two engines' analyses of the same data. The first engine's figures are the ones published."""

    first: Analysis
    second: Analysis

    @property
    def disputed(self) -> list[str]:
        """The figures that differ, in some arm, by more than Monte Carlo error. A NaN is disputed."""
        return list(dict.fromkeys(name for name, gap, limit in self._gaps() if not gap <= limit))

    def failures(self, design: Design) -> list[str]:
        """Return the reasons to withhold the result. They go out by mail, so name no value or arm."""
        found = self.first.diagnostics.failures(design)
        found += [f"In the second engine: {failure}" for failure in self.second.diagnostics.failures(design)]
        if self.disputed:
            found.append(f"The two engines disagree beyond Monte Carlo error on: {', '.join(self.disputed)}.")
        return found

    def as_json(self) -> dict[str, Any]:
        """Return the first engine's result, with the second's and how well they agree."""
        gaps = []
        shares_of_limit = []
        for _, gap, limit in self._gaps():
            if math.isfinite(gap / limit):
                gaps.append(gap)
                shares_of_limit.append(gap / limit)
        agreement = {
            "agrees": not self.disputed,
            "largest_gap": max(gaps),
            "worst_share_of_limit": max(shares_of_limit),
        }
        return self.first.as_json() | {
            "is_close_call": self.first.is_close_call or self.first.decision != self.second.decision,
            "second_engine": self.second.as_json() | agreement,
        }

    def _gaps(self) -> Iterator[tuple[str, float, float]]:
        """Yield, for each figure of each arm, its name, the engines' difference and the most allowed."""
        pairs = list(zip(self.first.arms, self.second.arms, strict=True))
        for one, other in pairs:
            yield "enrolled", abs(one.enrolled - other.enrolled), AGREEMENT_FLOOR
        for name in FIGURES:
            errors = list(map(math.hypot, self.first.errors[name], self.second.errors[name]))
            # Control has no probabilities, so their errors start at the second arm.
            for (one, other), error in zip(pairs[-len(errors) :], errors, strict=True):
                gap = abs(getattr(one, name) - getattr(other, name))
                yield name, gap, AGREEMENT_ERRORS * error + AGREEMENT_FLOOR


def double_check(subjects: Subjects, design: Design, *, seed: int, final: bool = False) -> DoubleCheck:
    """Analyze the subjects with both engines. The caller must check the result's `failures`."""
    analyses = [analyze_with(engine, subjects, design, final=final, seed=seed) for engine in ENGINES]
    return DoubleCheck(*analyses)
