"""Everything that one row of simulated trials depends on, apart from its seed."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice
from typing import Any, Self

from pydantic import TypeAdapter

from adaptive.design import design_of, require_design
from adaptive.engine.inputs import Design
from adaptive.simulator.definition import Assumptions
from hobit.clinical import gose
from hobit.clinical.outcome import LOWEST_SCORED
from hobit.common.numbers import parse_number
from hobit.errors import Refused
from hobit.trial.study.schema import Study
from randomization.balance import Rule

MOST_SUBJECTS = 5000
MOST_INTERIMS = 200


@dataclass(frozen=True)
class Score:
    """The sliding score, as a normal variable rounded to the scale's whole steps."""

    sd: float
    lowest: int
    highest: int

    @classmethod
    def of(cls, study: Study, assumptions: Assumptions) -> Self:
        """Return the score with the range that the study's outcome bands allow."""
        cuts = [band.needs for band in study.outcome.bands]
        return cls(assumptions.sliding_score.sd, LOWEST_SCORED - max(cuts), gose.BEST - min(cuts))


@dataclass(frozen=True)
class Start:
    """A real trial so far. Weeks count from now, so arrivals are negative."""

    arrivals: tuple[float, ...]
    arms: tuple[int, ...]
    responses: tuple[tuple[int, ...], ...]
    # For each visit: the weeks after randomization by which a response that is missing stays missing.
    lost_after: tuple[float, ...]
    shares: tuple[float, ...]
    next_interim: float


@dataclass(frozen=True)
class Plan:
    """One design under one scenario, as plain values that can be stored and sent to a worker."""

    table: str
    scenario: str
    # Empty in a forecast, where each trial draws its own from the posterior.
    rates: tuple[float, ...]
    design: Design
    rule: Rule
    max_subjects: int
    accrual_per_week: float
    interim_every_weeks: int
    response_weeks: tuple[float, ...]
    # For each early visit: the chance of a yes in a subject who ends with a no, and with a yes.
    early_yes: tuple[tuple[float, float], ...]
    sites: int
    balance: bool = False
    score: Score | None = None
    start: Start | None = None

    def as_json(self) -> dict[str, Any]:
        return dict(TypeAdapter(Plan).dump_python(self, mode="json"))

    @staticmethod
    def from_json(stored: dict[str, Any]) -> "Plan":
        return TypeAdapter(Plan).validate_python(stored)


def plan_of(
    study: Study,
    assumptions: Assumptions,
    table: str,
    scenario: str,
    rates: Sequence[float],
    closed_arms: Iterable[int] = (),
) -> Plan:
    """Return the plan for the study under these true rates, or refuse one that cannot be simulated."""
    interim_every_weeks = require_design(study, "The simulator").interim_every_weeks
    trial = study.trial
    design = design_of(study, closed_arms)
    if not design.open_arms:
        raise Refused("Every active arm is closed, so there is no trial to simulate.")
    days = {visit.name: visit.day or 0 for visit in study.visits}
    weeks = tuple(days[response.visit] / 7 for response in study.outcome.responses)
    agreement = assumptions.early_agreement
    if agreement is None:
        agreement = [0.5] * (len(weeks) - 1)
    if len(agreement) != len(weeks) - 1:
        raise Refused(f"early_agreement needs one number for each of the {len(weeks) - 1} early responses.")
    if rates and len(rates) != len(study.arms):
        raise Refused(
            f"Give one rate for each of the {len(study.arms)} arms, control first, not {len(rates)}."
        )
    if trial.max_subjects > MOST_SUBJECTS:
        raise Refused(f"A simulated trial can have at most {MOST_SUBJECTS:,} subjects.")
    if trial.max_subjects / trial.accrual_per_week / interim_every_weeks > MOST_INTERIMS:
        raise Refused(
            f"That trial would have more than {MOST_INTERIMS} interims. "
            "Raise accrual_per_week or interim_every_weeks."
        )
    if not assumptions.early_success:
        # No simulated trial reaches this size.
        design = replace(design, early_success_from=MOST_SUBJECTS + 1)
    return Plan(
        table=table,
        scenario=scenario,
        rates=tuple(rates),
        design=design,
        rule=_without_closed_arms(Rule.of(study), design),
        max_subjects=trial.max_subjects,
        accrual_per_week=trial.accrual_per_week,
        interim_every_weeks=interim_every_weeks,
        response_weeks=weeks,
        early_yes=tuple((1 - chance, chance) for chance in agreement),
        sites=assumptions.sites,
    )


def _without_closed_arms(rule: Rule, design: Design) -> Rule:
    """Return the rule with the closed arms' burn-in quotas handed to the open arms, one place at a time."""
    quotas = list(rule.quotas)
    freed_places = 0
    for arm in design.closed_arms:
        freed_places += quotas[arm - 1]
        quotas[arm - 1] = 0
    for arm in islice(cycle(design.open_arms), freed_places):
        quotas[arm - 1] += 1
    return replace(rule, quotas=tuple(quotas))


def parse_rates(text: str) -> list[float]:
    """Return the rates in a typed list.

    Commas, semicolons or spaces separate them. In a list such as "0,4 0,5" the commas are decimal marks.
    """
    parts = re.split(r"[;\s]+", text.strip(" [];,\n"))
    if not all(re.fullmatch(r"0,\d+|[\d.]+", part) for part in parts):
        parts = re.split(r"\s*[,;]\s*|\s+", text.strip(" [];,\n"))
    try:
        rates = [float(parse_number(part, decimal_mark="," if "," in part else ".")) for part in parts]
    except ValueError as error:
        raise Refused(f"The rates cannot be read. {error}") from None
    if outside := [rate for rate in rates if not 0 <= rate <= 1]:
        raise Refused(f"A rate lies between 0 and 1, such as 0.4, and {outside[0]:g} does not.")
    return rates
