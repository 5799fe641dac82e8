"""The shape of `study.toml`. docs/study-definition.md explains each key."""

import re
from collections.abc import Iterator
from itertools import pairwise
from math import isclose
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from hobit.trial.study.files import Section, repeated, unknown


def _check_name(name: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,99}", name):
        raise ValueError("should be lower-case letters, digits and underscores, starting with a letter")
    return name


Name = Annotated[str, AfterValidator(_check_name)]
Text = Annotated[str, Field(min_length=1)]
Probability = Annotated[float, Field(gt=0, lt=1)]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1, le=1_000_000)]
Days = Annotated[int, Field(ge=0, le=36_500)]
Minutes = Annotated[float, Field(ge=0, le=1440)]
Hours = Annotated[float, Field(gt=0, le=10_000)]
HourOfDay = Annotated[int, Field(ge=0, le=23)]
BetaPrior = Annotated[list[Positive], Field(min_length=2, max_length=2)]


class TrialFacts(Section):
    name: Text
    title: Text
    registration: str = ""
    id_prefix: Annotated[str, Field(pattern=r"^[A-Z]{2,6}$")]
    max_subjects: Count
    accrual_per_week: Positive
    revealing_words: list[Text] = []


class Arm(Section):
    name: Text
    treatment: Text
    dose: Annotated[float, Field(ge=0)] | None = None
    burn_in: Annotated[int, Field(ge=0)] = 0
    pressure_ata: Annotated[float, Field(gt=1, le=10)] | None = None
    dive_minutes: Minutes = 0
    ramp_minutes: Minutes = 0
    nbh_minutes: Minutes = 0

    @property
    def has_sessions(self) -> bool:
        return bool(self.pressure_ata or self.nbh_minutes)


class Criterion(Section):
    name: Name
    label: Text
    met_when: Text
    failure: Text


class Screening(Section):
    form: Name
    visit: Name
    log_fields: list[Name]
    same_patient_fields: list[Name] = []
    arrival_field: Name | None = None
    treatment_deadline: str = ""
    other_reasons: Annotated[list[Text], Field(min_length=1)]
    criteria: Annotated[list[Criterion], Field(min_length=1)]


class Randomization(Section):
    control_share: Probability
    covariates: list[Name]
    balance_sites: bool
    target_weight: Positive
    floor_weight: Positive
    votes_from_subject: Count
    imbalance_p: Probability
    coin_base: Annotated[float, Field(ge=1, le=100)]
    vote_limit: Annotated[int, Field(ge=0, le=10)]


class Visit(Section):
    name: Name
    label: Text
    day: Days | None = None
    days_before: Days = 0
    days_after: Days = 0
    closing: bool = False
    forms: Annotated[list[Name], Field(min_length=1)]


class Milestone(Section):
    label: Text
    field: Name


class Hold(Section):
    label: Text
    fields: Annotated[list[Name], Field(min_length=1)]
    hold_above: float
    resume_up_to: float | None = None
    resume_below: float | None = None
    second_time_ends: bool = False


class Treatment(Section):
    sessions: Annotated[int, Field(ge=1, le=100)]
    interval_hours: Hours
    window_hours: Hours
    shortest_gap_hours: Hours
    days: Annotated[int, Field(ge=1, le=365)]
    night_from: HourOfDay
    night_until: HourOfDay
    night_window_hours: Hours
    duration_tolerance: Probability
    icp_threshold: float
    hypoxia_threshold: float
    longest_gap_hours: Hours
    holds: list[Hold] = []


class Band(Section):
    """Applies up to `below` (excluded) or `up_to` (included); the last band has neither."""

    below: float | None = None
    up_to: float | None = None
    needs: Annotated[int, Field(ge=2, le=8)]


class Response(Section):
    name: Name
    visit: Name
    kind: Literal["condition", "alive", "favourable"]
    true_when: str = ""


class Outcome(Section):
    rule: Literal["gcs", "impact"]
    gose_field: Name
    gcs_field: str = ""
    impact_field: str = ""
    death_date_fields: list[Name] = []
    withdrawal_date_field: Name | None = None
    gcs_bands: list[Band] = []
    impact_bands: list[Band] = []
    responses: Annotated[list[Response], Field(min_length=1, max_length=10)]

    @property
    def bands(self) -> list[Band]:
        return self.gcs_bands if self.rule == "gcs" else self.impact_bands


class Diagnostics(Section):
    max_r_hat: Annotated[float, Field(ge=1)]
    min_effective_draws: Count
    max_divergences: Annotated[int, Field(ge=0)]


class Emax(Section):
    e0_mean: float
    e0_sd: Positive
    emax_mean: float
    emax_sd: Positive
    ed50_mean: float
    ed50_sd: Positive
    off_curve_shape: Positive
    off_curve_scale: Positive


class Design(Section):
    model: Literal["ndlm", "emax"] = "ndlm"
    control_mean: float
    control_sd: Positive
    drift_shape: Positive
    drift_scale: Positive
    prior_after_early_yes: BetaPrior
    prior_after_early_no: BetaPrior
    phase3_per_arm: Count
    phase3_alpha: Probability
    interim_every_weeks: Annotated[int, Field(ge=1, le=520)]
    futility_from: Count
    futility_p_better: Probability
    early_success_from: Count
    early_success_p_better: Probability
    success_p_better: Probability
    success_p_phase3: Probability
    diagnostics: Diagnostics
    emax: Emax | None = None


class Study(Section):
    trial: TrialFacts
    arms: Annotated[list[Arm], Field(min_length=2, max_length=26)]
    screening: Screening
    randomization: Randomization
    visits: Annotated[list[Visit], Field(min_length=1)]
    milestones: list[Milestone] = []
    treatment: Treatment | None = None
    outcome: Outcome
    design: Design | None = None

    @property
    def burn_in_size(self) -> int:
        return sum(arm.burn_in for arm in self.arms)

    @property
    def control_stands_out(self) -> bool:
        """Whether its share of the subjects would give control away in a report by letter."""
        return (
            self.design is not None
            or len({arm.burn_in for arm in self.arms}) > 1
            or not isclose(self.randomization.control_share, 1 / len(self.arms), abs_tol=0.005)
        )

    def arm(self, number: int) -> Arm:
        """Arms are numbered from 1, and arm 1 is control."""
        if not 1 <= number <= len(self.arms):
            raise LookupError(f"There is no arm {number}.")
        return self.arms[number - 1]

    def revealing_words_in(self, text: str) -> list[str]:
        """Those that hint at the arm, as written."""
        words = "|".join(map(re.escape, self.trial.revealing_words))
        pattern = rf"(?<![a-z])(?:{words})(?:s|d|\d)?(?![a-z])"
        return (
            list(dict.fromkeys(re.findall(pattern, " ".join(text.split()), re.IGNORECASE))) if words else []
        )

    def revealing_word_in(self, text: str) -> str:
        return next(iter(self.revealing_words_in(text)), "")

    def visit(self, name: str) -> Visit | None:
        return next((visit for visit in self.visits if visit.name == name), None)

    def mistakes(self) -> Iterator[tuple[str, str]]:
        for key, items in (
            ("arms", self.arms),
            ("visits", self.visits),
            ("screening.criteria", self.screening.criteria),
            ("outcome.responses", self.outcome.responses),
        ):
            for name in repeated(item.name for item in items):
                yield f"{key}[{name}].name", "this name is used twice"
        for name in repeated(self.randomization.covariates):
            yield "randomization.covariates", f"'{name}' is listed twice"
        for position, hold in enumerate(self.treatment.holds if self.treatment else [], start=1):
            if (hold.resume_up_to is None) == (hold.resume_below is None):
                yield f"treatment.holds[{position}]", "needs either 'resume_up_to' or 'resume_below'"
        if self.burn_in_size > (most := self.trial.max_subjects):
            yield "arms.burn_in", f"{self.burn_in_size} subjects is more than trial.max_subjects, {most}"
        if self.design:
            yield from self._design_mistakes(self.design)
        yield from self._visit_mistakes()
        yield from self._outcome_mistakes()

    def _design_mistakes(self, design: Design) -> Iterator[tuple[str, str]]:
        for arm in self.arms:
            if arm.dose is None:
                yield f"arms[{arm.name}].dose", "is needed by [design]"
            if "burn_in" not in arm.model_fields_set:
                yield f"arms[{arm.name}].burn_in", "is needed by [design]"
        for earlier, later in pairwise(self.arms):
            if earlier.dose is not None and later.dose is not None and later.dose <= earlier.dose:
                yield f"arms[{later.name}].dose", f"should be above the previous arm's dose, {earlier.dose:g}"
        if design.futility_from > (most := self.trial.max_subjects):
            yield (
                "design.futility_from",
                f"{design.futility_from} subjects is more than trial.max_subjects, {most}",
            )
        if design.model == "emax" and design.emax is None:
            yield "design.emax", "is needed by the model 'emax'"
        if design.futility_p_better >= design.early_success_p_better:
            yield "design.futility_p_better", "should be below design.early_success_p_better"

    def _visit_mistakes(self) -> Iterator[tuple[str, str]]:
        for each in self.visits:
            for form in repeated(each.forms):
                yield f"visits[{each.name}].forms", f"'{form}' is listed twice"
        visit = self.visit(self.screening.visit)
        if visit is None:
            yield "screening.visit", unknown("visit", self.screening.visit, (v.name for v in self.visits))
        elif self.screening.form not in visit.forms:
            yield "screening.form", f"'{self.screening.form}' is not a form of the visit '{visit.name}'"

    def _outcome_mistakes(self) -> Iterator[tuple[str, str]]:
        days = []
        for response in self.outcome.responses:
            key = f"outcome.responses[{response.name}]"
            visit = self.visit(response.visit)
            if response.name in ("subject", "arm"):
                yield f"{key}.name", "the subject table has a column of this name already"
            if visit is None:
                yield f"{key}.visit", unknown("visit", response.visit, (v.name for v in self.visits))
            elif visit.day is None:
                yield f"{key}.visit", f"the visit '{visit.name}' has no day"
            else:
                days.append(visit.day)
            if (response.kind == "favourable") == bool(response.true_when):
                yield f"{key}.true_when", "is needed by the kinds 'condition' and 'alive', and by no other"
        if days != sorted(set(days)):
            yield "outcome.responses", "should each have a later visit than the one before"
        if not (self.outcome.gcs_field if self.outcome.rule == "gcs" else self.outcome.impact_field):
            yield f"outcome.{self.outcome.rule}_field", f"is needed by the rule '{self.outcome.rule}'"
        if not self.outcome.bands:
            yield f"outcome.{self.outcome.rule}_bands", f"is needed by the rule '{self.outcome.rule}'"
        yield from _band_mistakes("outcome.gcs_bands", self.outcome.gcs_bands)
        yield from _band_mistakes("outcome.impact_bands", self.outcome.impact_bands)


def _band_mistakes(key: str, bands: list[Band]) -> Iterator[tuple[str, str]]:
    limits = []
    for position, band in enumerate(bands, start=1):
        given = [limit for limit in (band.below, band.up_to) if limit is not None]
        if position == len(bands) and given:
            yield f"{key}[{position}]", "the last band takes all that is left, so it has no limit"
        elif position < len(bands) and len(given) != 1:
            yield f"{key}[{position}]", "needs either 'below' or 'up_to'"
        limits += given
    if limits != sorted(set(limits)):
        yield key, "the limits should rise"
