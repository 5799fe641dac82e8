"""The shape of `study.toml`. docs/studies/study-definition.md explains each key."""

import re
from collections.abc import Iterator
from math import isclose
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from hobit.trial.study.contradictions import study_contradictions
from hobit.trial.study.files import Section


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


class TrialDetails(Section):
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
        """Whether the arm gets treatment sessions, in the chamber or at normal pressure."""
        return bool(self.pressure_ata or self.nbh_minutes)


class Criterion(Section):
    """One eligibility criterion. `met_when` is an expression over the screening data."""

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
    """A rule that pauses treatment sessions while a reading is too high."""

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
    """A range of baseline severity, and the lowest GOS-E that is favorable within it (`needs`).

    It reaches up to `below` (excluded) or `up_to` (included). The last band has neither.
    """

    below: float | None = None
    up_to: float | None = None
    needs: Annotated[int, Field(ge=2, le=8)]


class Response(Section):
    """A yes-or-no result at one visit, which is a column of the subject table."""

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
        """The bands of the chosen rule."""
        if self.rule == "gcs":
            return self.gcs_bands
        return self.impact_bands


class Diagnostics(Section):
    """The convergence checks that a fit of the model has to pass."""

    max_r_hat: Annotated[float, Field(ge=1)]
    min_effective_draws: Count
    max_divergences: Annotated[int, Field(ge=0)]


class Emax(Section):
    """The priors of the Emax dose-response model."""

    e0_mean: float
    e0_sd: Positive
    emax_mean: float
    emax_sd: Positive
    ed50_mean: float
    ed50_sd: Positive
    off_curve_shape: Positive
    off_curve_scale: Positive


class Design(Section):
    """The adaptive design: its model, priors, interim schedule and stopping rules."""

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
    """The whole of `study.toml`."""

    trial: TrialDetails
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
        """Whether its share of the subjects would give control away in a report that codes arms by letter."""
        is_adaptive = self.design is not None
        has_unequal_burn_in = len({arm.burn_in for arm in self.arms}) > 1
        has_equal_share = isclose(self.randomization.control_share, 1 / len(self.arms), abs_tol=0.005)
        return is_adaptive or has_unequal_burn_in or not has_equal_share

    def arm(self, number: int) -> Arm:
        """Return the arm with this number. Arms are numbered from 1, and arm 1 is control."""
        if not 1 <= number <= len(self.arms):
            raise LookupError(f"There is no arm {number}.")
        return self.arms[number - 1]

    def revealing_words_in(self, text: str) -> list[str]:
        """Return the words of the text that hint at the arm, as they are written there, each once."""
        if not self.trial.revealing_words:
            return []
        alternatives = "|".join(re.escape(word) for word in self.trial.revealing_words)
        # A whole word, which may end in an extra "s", "d" or digit.
        pattern = rf"(?<![a-z])(?:{alternatives})(?:s|d|\d)?(?![a-z])"
        single_spaced = " ".join(text.split())
        matches = re.findall(pattern, single_spaced, re.IGNORECASE)
        return list(dict.fromkeys(matches))

    def revealing_word_in(self, text: str) -> str:
        """Return the first word of the text that hints at the arm, or an empty string."""
        words = self.revealing_words_in(text)
        return words[0] if words else ""

    def visit(self, name: str) -> Visit | None:
        for visit in self.visits:
            if visit.name == name:
                return visit
        return None

    def mistakes(self) -> Iterator[tuple[str, str]]:
        return study_contradictions(self)
