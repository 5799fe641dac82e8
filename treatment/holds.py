"""Decides whether a subject's readings put a hold on their sessions."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from hobit.clinical.burden import Reading
from hobit.trial.study.schema import Hold


@dataclass(frozen=True)
class ActiveHold:
    """One of the study's holds that is in force for a subject."""

    hold: Hold
    since: datetime
    ends_treatment: bool


def held_at(hold: Hold, readings: Iterable[Reading], instant: datetime) -> ActiveHold | None:
    """Return the hold if the readings up to this instant leave it in force, and otherwise None.

    A hold starts above one limit and lifts below another. Some end treatment if they start a second time.
    """
    readings_so_far = sorted((at, value) for at, value in readings if at <= instant)
    active = None
    times_started = 0
    for at, value in readings_so_far:
        if active is None and value > hold.hold_above:
            times_started += 1
            ends_treatment = hold.second_time_ends and times_started > 1
            active = ActiveHold(hold, since=at, ends_treatment=ends_treatment)
        elif active and not active.ends_treatment and _lifts(hold, value):
            active = None
    return active


def _lifts(hold: Hold, value: float) -> bool:
    if hold.resume_below is not None:
        return value < hold.resume_below
    return hold.resume_up_to is not None and value <= hold.resume_up_to
