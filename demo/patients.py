"""Invents patients: what was found at admission, and how they fare."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from random import Random

from hobit.clinical.impact import OUTCOMES, Outcome, Predictors, fullest_risk

# The invented truth: the log-odds of a good outcome that each unit of dose adds.
EFFECT_PER_DOSE = 0.06


@dataclass(frozen=True)
class Patient:
    """The findings at admission."""

    age: int
    sex: str
    injured_at: datetime
    admitted_at: datetime
    needs_surgery: bool
    eye: int
    verbal: str
    motor: int
    reacting_pupils: int
    marshall: int
    sah: bool
    epidural: bool
    hypoxia: bool
    hypotension: bool
    glucose: float
    hemoglobin: float
    inr: float

    @property
    def gcs(self) -> int:
        # An intubated patient cannot be tested, and gets the lowest verbal score.
        verbal = int(self.verbal) if self.verbal.isdigit() else 1
        return self.eye + verbal + self.motor

    def risk(self, outcome: Outcome) -> float:
        """Return the probability of the outcome by the IMPACT model."""
        predictors = Predictors(
            age=self.age,
            motor=self.motor,
            pupils=self.reacting_pupils,
            marshall=self.marshall,
            sah=self.sah,
            epidural=self.epidural,
            hypoxia=self.hypoxia,
            hypotension=self.hypotension,
            glucose=self.glucose,
            haemoglobin=self.hemoglobin,
        )
        return fullest_risk(outcome, predictors) or 0


@dataclass(frozen=True)
class Course:
    """How a subject fares. Days count from randomization, and `gose` gives the category at each visit."""

    death_day: int | None
    withdrawal_day: int | None
    is_lost: bool
    discharge_day: int
    gose: dict[str, int]

    @property
    def last_day(self) -> int | None:
        """The day of death or withdrawal, or None for a subject who stays to the end."""
        if self.death_day is not None:
            return self.death_day
        return self.withdrawal_day


def invent_patient(random: Random, screened_at: datetime) -> Patient:
    """Invent a patient who meets every eligibility criterion."""
    motor = _weighted(random, {1: 18, 2: 13, 3: 15, 4: 28, 5: 26})
    eye = 2 if motor >= 4 and random.random() < 0.2 else 1
    needs_surgery = random.random() < 0.35
    # A patient with a GCS of 7 or more is eligible only with a worse scan.
    gcs = eye + 1 + motor
    marshall_classes = (3, 4) if gcs >= 7 else (2, 2, 2, 3, 3, 4, 6)
    minutes_since_admission = random.randint(200, 480) if needs_surgery else random.randint(70, 210)
    admitted_at = screened_at - timedelta(minutes=minutes_since_admission)
    # The lowest motor score with two fixed pupils would exclude the patient.
    pupil_weights = {2: 68, 1: 18, 0: 14 if motor > 1 else 0}
    epidural_share = 0.25 if needs_surgery else 0.06
    return Patient(
        age=min(65, 16 + int(random.gammavariate(1.7, 11))),
        sex="male" if random.random() < 0.77 else "female",
        injured_at=admitted_at - timedelta(minutes=int(25 + random.gammavariate(2, 25))),
        admitted_at=admitted_at,
        needs_surgery=needs_surgery,
        eye=eye,
        verbal="untestable" if random.random() < 0.85 else "1",
        motor=motor,
        reacting_pupils=_weighted(random, pupil_weights),
        marshall=5 if needs_surgery and random.random() < 0.8 else random.choice(marshall_classes),
        sah=random.random() < 0.65,
        epidural=random.random() < epidural_share,
        hypoxia=random.random() < 0.2,
        hypotension=random.random() < 0.16,
        glucose=round(min(19.5, 4.5 + random.gammavariate(3, 1.4)), 1),
        hemoglobin=round(max(7, min(16.8, random.gauss(12.8, 1.9))), 1),
        inr=round(random.triangular(0.9, 1.4, 1.1), 1),
    )


def invent_course(random: Random, patient: Patient, dose: float) -> Course:
    """Invent how the patient fares: by the IMPACT risks, and a little better with each unit of dose."""
    fate = random.random()
    log_odds = -EFFECT_PER_DOSE * dose
    death_risk, poor_outcome_risk = (_shifted(patient.risk(outcome), log_odds) for outcome in OUTCOMES)
    if fate < death_risk:
        return _fatal_course(random)
    if fate < poor_outcome_risk + 0.12:
        final_gose = _weighted(random, {2: 14, 3: 54, 4: 32})
    else:
        final_gose = _weighted(random, {5: 33, 6: 28, 7: 23, 8: 16})
    later_gain = _weighted(random, {0: 45, 1: 43, 2: 12})
    # Whoever is conscious at month 6 (category 3 or more) already is at month 3.
    lowest_early_gose = min(final_gose, 3)
    early_gose = max(lowest_early_gose, final_gose - later_gain)
    withdrawal_day = random.randint(8, 120) if random.random() < 0.025 else None
    discharge_day = int(9 + (8 - final_gose) * 2.5 + random.gammavariate(2, 3))
    return Course(
        death_day=None,
        withdrawal_day=withdrawal_day,
        is_lost=random.random() < 0.03,
        discharge_day=discharge_day,
        gose={"month3": early_gose, "month6": final_gose},
    )


def _fatal_course(random: Random) -> Course:
    dies_early = random.random() < 0.85
    death_day = 1 + int(random.expovariate(1 / 7)) if dies_early else random.randint(25, 150)
    return Course(
        death_day=death_day,
        withdrawal_day=None,
        is_lost=False,
        discharge_day=min(death_day, random.randint(18, 35)),
        gose={"month3": 2, "month6": 2},
    )


def _weighted(random: Random, weights: dict[int, int]) -> int:
    """Draw one of the keys, each in proportion to its weight."""
    return random.choices(list(weights), list(weights.values()))[0]


def _shifted(probability: float, log_odds: float) -> float:
    """Return the probability with `log_odds` added to its log-odds."""
    odds_against = 1 / probability - 1
    return 1 / (1 + odds_against * math.exp(-log_odds))
