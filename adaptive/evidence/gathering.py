"""Computes an interim's evidence part by part, so that no failure in it holds back the vector.

It needs no database or Django settings, because the demo runs it in a process that has neither.
"""

import json
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from adaptive.engine.double_check import DoubleCheck
from adaptive.engine.inputs import Design, Subjects
from adaptive.evidence.counts import count_responses
from adaptive.simulator.plan import Plan
from hobit.errors import HobitError

if TYPE_CHECKING:
    from adaptive.models import Interim

logger = logging.getLogger(__name__)
# The evidence may be what kills the worker, so later attempts go without its simulations.
MOST_ATTEMPTS = 2


@dataclass(frozen=True)
class Sources:
    """The frozen input of an interim's evidence."""

    subjects: Subjects
    design: Design
    seed: int
    forecast_plan: dict[str, Any] | None
    attempts: int = 1


def sources_of(interim: "Interim") -> Sources:
    subjects, design = interim.inputs()
    return Sources(subjects, design, interim.seed, interim.forecast_plan, interim.attempts)


def gather_evidence(sources: Sources, checked: DoubleCheck) -> dict[str, Any]:
    """Return "counts", "sensitivity" and "forecast". For a part that is absent, "gaps" says why."""
    evidence: dict[str, Any] = {"gaps": {}}
    _add(evidence, "counts", lambda: count_responses(sources.subjects, sources.design))
    if why_not := _why_not_to_simulate(sources, checked):
        evidence["gaps"] |= {"sensitivity": why_not, "forecast": why_not}
        return evidence
    _add(evidence, "sensitivity", lambda: _sensitivity(sources))
    _add(evidence, "forecast", lambda: _forecast(sources, checked))
    return evidence


def _why_not_to_simulate(sources: Sources, checked: DoubleCheck) -> str:
    if checked.failures(sources.design):
        return "The analysis failed its checks."
    if not checked.first.is_comparable:
        return "The arms cannot be compared, so it would show only the prior."
    if sources.attempts > MOST_ATTEMPTS:
        return "The interim was interrupted more than once, so this was left out to let it finish."
    return ""


def _add(evidence: dict[str, Any], part: str, compute: Callable[[], Any]) -> None:
    try:
        computed = compute()
        # The database would refuse a NaN, and with it the whole result.
        json.dumps(computed, allow_nan=False)
    except HobitError as error:
        evidence["gaps"][part] = str(error)
    except Exception as error:
        logger.exception("A part of an interim's evidence failed")
        evidence["gaps"][part] = f"Computing it raised {type(error).__name__}."
    else:
        evidence[part] = computed


def _sensitivity(sources: Sources) -> list[dict[str, Any]]:
    # Imported here because it loads the engine, which the scheduler and other workers do not need.
    from adaptive.evidence.sensitivity import sensitivity

    return sensitivity(sources.subjects, sources.design, sources.seed)


def _forecast(sources: Sources, checked: DoubleCheck) -> dict[str, Any]:
    from adaptive.evidence.forecasting import forecast

    if sources.forecast_plan is None:
        raise HobitError("No simulation plan could be stored when the interim began.")
    shares = [arm.allocation for arm in checked.first.arms]
    return forecast(Plan.from_json(sources.forecast_plan), sources.design, shares, sources.seed)
